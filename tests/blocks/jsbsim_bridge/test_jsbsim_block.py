"""The block on bdsim's engine: its timing, and the state that it keeps outside the state vector."""

import numpy as np
import pytest

import bdfault
from bdfault.blocks.jsbsim_aircraft import JSBSim_Aircraft
from bdfault.blocks.jsbsim_bridge.airframe import JSBSimAirframe
from bdfault.blocks.jsbsim_bridge.flight import Flight
from bdfault.campaigns.fingerprint import fingerprint
from bdfault.campaigns.portable import DiagramCopies

DT = 0.025


def open_loop(frame, kind="JSBSIM_AIRCRAFT", **options):
    """The elevator steps at tick 4, and the lift at tick 8."""
    bd = bdfault.simulator().blockdiagram()
    clock = bd.clock(DT)
    plane = getattr(bd, kind)(clock, frame, name="aircraft", **options)
    bd.connect(bd.DISTURBANCE(clock, 0.01, onset=4 * DT, name="u"), plane[0])
    bd.connect(bd.DISTURBANCE(clock, [-0.4, 0.0], onset=8 * DT, name="d"), plane[1])
    return bd


def states(bd, T=0.5, **options):
    return bdfault.run(bd, T, {"x": "aircraft"}, clock=bd.clocklist[0], **options)["x"]


def by_hand(frame, ticks=20):
    flight = Flight(DT, frame, frame.usual_approach())
    return [flight.advance(0.01 * (k >= 4), np.array([-0.4 * (k >= 8), 0.0])) for k in range(ticks)]


@pytest.mark.parametrize("company", ["none", "faster clock", "slower clock", "continuous"])
def test_it_steps_once_a_tick_in_any_company(c172p, monkeypatch, company):
    expected, steps, advance = by_hand(c172p), [], Flight.advance
    monkeypatch.setattr(Flight, "advance", lambda *given: steps.append(1) or advance(*given))
    bd = open_loop(c172p, noise=False)
    height = bd.INDEX([0], inputs=[bd["aircraft"]])
    if company == "continuous":
        bd.connect(height, bd.INTEGRATOR())
    elif company != "none":
        bd.connect(height, bd.ZOH(bd.clock(0.01 if company == "faster clock" else 0.07)))
    np.testing.assert_array_equal(states(bd)[1:], expected)
    assert len(steps) == 20


def test_an_input_that_changes_between_ticks_counts_as_for_the_discrete_aircraft(c172p):
    def pitch_rate(kind):
        bd = bdfault.simulator().blockdiagram()
        plane = getattr(bd, kind)(bd.clock(DT), c172p, noise=False, name="aircraft")
        bd.connect(bd.DISTURBANCE(bd.clock(0.01), 0.01, onset=0.11), plane[0])
        bd.connect(bd.CONSTANT(np.zeros(2)), plane[1])
        return states(bd, 0.2)[:, 3]

    linear = pitch_rate("AIRCRAFT")
    assert linear[4] == pytest.approx(0, abs=1e-9) and linear[5] > 0.003
    np.testing.assert_allclose(pitch_rate("JSBSIM_AIRCRAFT"), linear, atol=6e-4)


def test_it_has_the_discrete_aircrafts_timing_and_noise(c172p):
    linear, nonlinear = (states(open_loop(c172p, kind, seed=3), seed=5) for kind in ("AIRCRAFT", "JSBSIM_AIRCRAFT"))
    np.testing.assert_array_equal(nonlinear[0], linear[0])
    # Other noise would differ by 0.007 rms in climb rate, and an elevator a tick late by 0.003 in pitch rate.
    assert (np.abs(np.diff(nonlinear - linear, axis=0)).max(0)[[1, 3]] < [0.003, 4e-4]).all()


def test_each_run_starts_afresh(c172p):
    bd = open_loop(c172p)
    first, other, short = states(bd, seed=1), states(bd, seed=2), states(bd, DT, seed=1)
    np.testing.assert_array_equal(states(bd, seed=1), first)
    np.testing.assert_array_equal(short, first[:2])
    assert (first[1:, 1] != other[1:, 1]).all()


def test_a_run_on_bdsim_alone_leaves_a_diagram_that_can_be_run_again_and_copied(c172p):
    bd = open_loop(c172p)
    expected = states(bd)
    first, second = (bd.runtime.run(bd, T=0.5, watch=[bd["aircraft"]], graphics=False).y for _ in range(2))
    np.testing.assert_array_equal(first, second)
    np.testing.assert_array_equal(states(DiagramCopies(bd)()), expected)


def test_it_flies_inside_a_subsystem(c172p, bd):
    inner = open_loop(c172p, noise=False)
    inner.connect(inner["aircraft"], inner.OUTPORT(1))
    inner.connect(inner.INPORT(1), inner.NULL())
    plane = bd.SUBSYSTEM(inner)
    bd.connect(bd.CONSTANT(0.0), plane)
    bd.connect(plane, bd.NULL())
    np.testing.assert_array_equal(bdfault.run(bd, 0.5, {"x": plane})["x"][1:], by_hand(c172p))


def test_the_fingerprint_follows_the_settings_and_not_the_runs(c172p):
    bd = open_loop(c172p)
    states(bd, seed=1)
    before = fingerprint(DiagramCopies(bd)())
    bd.runtime.run(bd, T=0.1, graphics=False)
    assert fingerprint(DiagramCopies(bd)()) == before
    others = [open_loop(c172p, seed=1), open_loop(c172p, noise=False), open_loop(c172p, approach=bdfault.Approach())]
    others.append(open_loop(JSBSimAirframe(process_sigma=(0, 0.01, 0, 0))))
    assert len({fingerprint(other) for other in [open_loop(c172p), open_loop(c172p), *others]}) == 5


def test_bad_arguments_and_wiring_are_named(c172p, bd):
    clock = bd.clock(DT)
    with pytest.raises(ValueError, match=r"airframe must be a bdfault\.JSBSimAirframe"):
        JSBSim_Aircraft(clock, bdfault.Airframe(), bd=bd)
    with pytest.raises(ValueError, match="on a 20° path"):
        JSBSim_Aircraft(clock, approach=bdfault.Approach(glide_degrees=20), bd=bd)
    plane = JSBSim_Aircraft(clock, name="aircraft", bd=bd)
    bd.connect(bd.CONSTANT(0.0), plane[0], plane[1])
    with pytest.raises(ValueError, match="input 'd' has 1 values, but needs 2"):
        states(bd)
