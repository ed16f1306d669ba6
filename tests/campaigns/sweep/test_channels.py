"""Where faults go in diagrams of other shapes."""

import control
import numpy as np
import pytest

import bdfault
from bdfault.campaigns.fingerprint import fingerprint
from tests.campaigns.sweep.loops import LIMITS, NAMES, TANK, T, column, sweep, tank
from tests.support import close

ONE = bdfault.Model([[0.95]], [[1.0]], 1e-4, 0.01, 0.1, B=[0.2], outputs=["gauge"], states=["level"])
TWO = bdfault.Model([[0.95]], np.ones((2, 1)), 1e-4, 0.01, 0.1, B=[0.2], P0=0.01, states=["level"], inputs=["pump"])


def places(swept):
    return {row["channel"]: row["place"] for row in swept.summary()}


def fault_if(fault, bd, clock, signal):
    return fault(bd, clock, inputs=[signal]) if fault else signal


def pair(estimator, fault=None):
    """Two like sensors, one of them slow and late, and an estimator with a reset port after its validity."""
    bd = bdfault.simulator().blockdiagram()
    clock = bd.clock(0.1)
    plant = bd.PLANT(clock, TWO, name="plant")
    left, right = (bd.SENSOR(clock, ONE, name=name, inputs=[plant]) for name in ("left", "right"))
    line = bd.SENSOR_CHANNEL(clock, [0.1, 0.2], [0, 0.1], inputs=[bd.MUX(2, inputs=[left, right])])
    if fault:
        line = fault(bd, clock, inputs=[line[0], line.valid])
    filt = bd.ESTIMATOR(clock, TWO, estimator, validity=True, reset=True, name="filter")
    bd.connect(line[0], filt.y)
    bd.connect(line.valid, filt.valid)
    bd.connect(bd.CONSTANT(0.0), filt.restart)
    bd.connect(bd.GAIN(-2.0, inputs=[filt[0]]), plant.u, filt.u)
    return bd


def test_several_sensors_behind_a_channel_with_validity():
    swept = sweep(pair, faults={"dropout": [0.5]}, onset=1.0)
    assert places(swept) == {"left": "sensor", "right": "sensor", "pump": "actuator"}

    def fault(bd, clock, inputs):
        return bd.DROPOUT_FAULT(clock, 0.5, True, channels=1, onset=1.0, name="swept dropout on right", inputs=inputs)

    hand = bdfault.campaign(pair("kalman", fault), T, 4, limits=LIMITS, self_check=False).case()
    close(column(swept, "level.rms", channel="right"), hand["level.rms"])


def forked(estimator, fault=None):
    """The sensor has a second reader, so a fault goes in before the channel that makes its samples late."""
    bd = bdfault.simulator().blockdiagram()
    clock = bd.clock(0.1)
    plant, filt = bd.PLANT(clock, TANK, name="plant"), bd.ESTIMATOR(clock, TANK, estimator, validity=True)
    y = fault_if(fault, bd, clock, bd.SENSOR(clock, TANK, name="sensor", inputs=[plant]))
    line = bd.SENSOR_CHANNEL(clock, latency=0.2, validity=bool(fault), inputs=[y[0], y.valid] if fault else [y])
    bd.GAIN(2.0, inputs=[y[0]])
    bd.connect(line[0], filt.y)
    bd.connect(line.valid, filt.valid)
    bd.connect(bd.GAIN(-2.0, inputs=[filt[0]]), plant.u, filt.u)
    return bd


def test_the_loss_of_a_late_sample_is_told_when_it_would_have_come():
    def fault(bd, clock, inputs):
        return bd.DROPOUT_FAULT(clock, 0.5, channels="b", onset=1.0, name="swept dropout on b", inputs=inputs)

    swept = sweep(forked, faults={"dropout": [0.5]}, channels=["b"], onset=1.0)
    hand = bdfault.campaign(forked("kalman", fault), T, 4, limits=LIMITS, self_check=False).case()
    close(column(swept, "level.rms"), hand["level.rms"])


def shuffled(estimator, lost=None):
    """The estimator is in a subsystem, takes two channels in another order, and has an enable port but no validity."""
    sim = bdfault.simulator()
    bd, inner = sim.blockdiagram(), sim.blockdiagram()
    clock, ports = bd.clock(0.1), inner.INPORT(1)
    filt = inner.ESTIMATOR(clock, TWO, estimator, enable=True, validity=lost is not None, name="filter")
    inner.connect(inner.INDEX([2, 0], inputs=[ports]), filt.y)
    inner.connect(inner.CONSTANT(1.0), filt.enabled)
    if lost is not None:
        inner.connect(inner.CONSTANT(1.0 * (np.arange(2) != lost)), filt.valid)
    inner.connect(inner.GAIN(-2.0, inputs=[filt[0]]), filt.u, inner.OUTPORT(1))
    plant, computer = bd.PLANT(clock, TANK, name="plant"), bd.SUBSYSTEM(inner, name="computer")
    bd.connect(bd.SENSOR(clock, TANK, name="sensor", inputs=[plant]), computer)
    bd.connect(computer, plant.u)
    return bd


def test_a_lost_sample_reaches_the_right_flag_of_an_estimator_in_a_subsystem():
    swept = sweep(shuffled, faults={"dropout": [1]}, channels=["a", "b", "c"], onset=0, self_check=True)
    for channel, lost in {"a": 1, "b": None, "c": 0}.items():
        hand = bdfault.campaign(shuffled("kalman", lost), T, 4, limits=LIMITS, self_check=False).case()
        close(column(swept, "level.rms", channel=channel), hand["level.rms"])


def stock(estimator, sensor=None, actuator=None):
    """A continuous plant of bdsim's own, with no PLANT and no SENSOR."""
    bd = bdfault.simulator().blockdiagram()
    clock = bd.clock(0.1)
    model = bdfault.Model.from_continuous(control.ss(-0.5, 2, 1, 0), 0.1, Qc=1e-3, R=0.01, P0=0.01)
    plant, filt = bd.LTI_SISO(2, [1, 0.5], name="plant"), bd.ESTIMATOR(clock, model, estimator, name="filter")
    bd.connect(fault_if(sensor, bd, clock, bd.NOISE(clock, 0.1, name="meter", inputs=[plant])), filt.y)
    u = bd.GAIN(-2.0, name="law", inputs=[filt[0]])
    bd.connect(u, filt.u)
    bd.connect(fault_if(actuator, bd, clock, u), plant)
    return bd


def test_a_plant_of_stock_blocks():
    judged = {"watch": {"x": "plant"}, "limits": {"x": (-1, 1)}}
    swept = sweep(stock, faults={"bias": [2]}, onset=1.0, **judged)
    assert list(places(swept).values()) == ["sensor", "actuator"]
    for place in ("sensor", "actuator"):
        bd = stock("kalman", **{place: lambda bd, clock, inputs: bd.BIAS_FAULT(clock, 2, onset=1.0, inputs=inputs)})
        hand = bdfault.campaign(bd, T, 4, self_check=False, **judged).case()
        close(column(swept, "x.rms", place=place), hand["x.rms"], 1e-5)


def test_a_nonlinear_plant_that_blows_up_counts_as_unsafe():
    system = control.nlsys(
        lambda t, x, u, p: x**3 - x + u[0], lambda t, x, u, p: [x[0], x[0]], inputs=1, states=1, outputs=2
    )
    model = bdfault.Model.from_continuous(system, 0.1, Qc=1e-4, R=0.01, P0=0.01, states=NAMES["states"])

    def build(estimator):
        bd = bdfault.simulator().blockdiagram()
        clock = bd.clock(0.1)
        plant, filt = bd.PLANT(clock, model), bd.ESTIMATOR(clock, model, estimator)
        bd.connect(bd.SENSOR(clock, model, inputs=[plant]), filt.y)
        bd.connect(bd.CLIP(-1, 1, inputs=[bd.GAIN(-2.0, inputs=[filt[0]])]), plant.u, filt.u)
        bd.CHI_SQUARE_DETECTOR(clock, 2, inputs=[filt.nis, filt.dof])
        return bd

    small, large = sweep(build, ["ekf"], faults={"bias": [0.1, 4]}, sensors=[], onset=1.0).summary()
    assert (small["unsafe"], large["unsafe"], large["diverged"], large["detected"]) == (0, 4, 4, 4)


def test_two_estimators_on_a_bare_output_share_its_fault():
    def build(estimator):
        bd = tank(estimator)
        twins = [bd.KALMAN(bd.clocklist[0], ONE, name=name, inputs=[bd["plant"], bd["law"]]) for name in "pq"]
        bd.SUM("+-", name="gap", inputs=[twin[0] for twin in twins])
        return bd

    swept = sweep(build, faults={"bias": [5]}, watch=["gap", "p"])
    assert list(places(swept)) == ["a", "b", "c", "level", "pump"]
    assert not column(swept, "gap.rms", channel="level").any() and (column(swept, "p.max", channel="level") > 1).all()
    assert not column(swept, "unsafe", channel="level").any()  # as the truth is left alone


def test_named_signals_take_the_place_of_those_found():
    swept = sweep(faults={"bias": [5]}, sensors=["sensor[b]", "filter"], actuators=[])
    assert places(swept) == {"b": "sensor", "level": "sensor"}
    assert [row["unsafe"] > 0 for row in swept.summary() if row["channel"] == "level"] == [True]


@pytest.mark.parametrize("give", [lambda bd: ({"mine": bd}, None), lambda bd: (lambda estimator: bd, ["mine"])])
def test_the_users_diagram_is_left_as_it_is(give):
    bd = tank()
    before = fingerprint(bd)
    assert len(sweep(*give(bd), faults={"dropout": [1], "bias": [1]}, channels=["a"]).summary()) == 2
    assert fingerprint(bd) == before


def test_diagrams_with_other_channels_are_refused():
    with pytest.raises(ValueError, match="only one of the diagrams for 'one' and 'two' has the channel 'a'"):
        sweep({"one": tank(), "two": pair("kalman")}, None)
