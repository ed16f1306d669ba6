import gc
import itertools
import tracemalloc
import weakref

import numpy as np
import pytest

import bdfault
from bdfault.campaigns import memory
from bdfault.campaigns.case import Case, Flight
from bdfault.campaigns.plan import plan_case
from bdfault.diagrams import landing
from tests.campaigns.cases import OPTIONS, through
from tests.engines.loops import assert_same, oven_loop
from tests.support import FILTERS, random_model


def sensed(estimator, model):
    """Sensors that lie and drop out at random, so that no two runs share anything."""
    bd = bdfault.simulator().blockdiagram()
    clock = bd.clock(model.dt)
    plant = bd.PLANT(clock, model.replace(E=None))
    lying = bd.BIAS_FAULT(clock, 9.0, channels=0, onset=3 * model.dt, inputs=[bd.SENSOR(clock, model, inputs=[plant])])
    lossy = bd.DROPOUT_FAULT(clock, 0.3, channels=1, inputs=[lying])
    options = {"Qd": 0.1} if estimator in ("augmented", "two_stage") else {}
    filt = bd.ESTIMATOR(clock, model, estimator, validity=True, **options)
    bd.connect(lossy[0], filt[0])
    bd.connect(lossy.valid, filt.valid)
    return bd


def peak(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("estimator", FILTERS)
@pytest.mark.parametrize(("n", "m"), [(3, 12), (10, 4)])
def test_our_estimators_need_no_more_than_their_bound(estimator, n, m):
    flight = Flight(Case({}, lambda: sensed(estimator, random_model(0, n, m, inputs=0)), 1, 0))
    used = memory.measured_bytes(lambda observer: flight.together(np.arange(64), 1, observer))
    assert used < 64 * memory.most_bytes(flight.bd)


def test_no_pilot_flies_where_the_bound_is_near_the_usual_need(monkeypatch, flown):
    """A pilot puts the covariances that a batch shares down to one run, and so would call for many more passes."""
    bd = sensed("fault_tolerant", random_model(0, 3, 3, inputs=0))
    monkeypatch.setattr(memory, "BUDGET", 6.5 * memory.most_bytes(Flight(Case({}, lambda: bd, 1, 0)).bd))
    monkeypatch.setattr(memory, "measured_bytes", lambda fly: memory.BUDGET)
    bdfault.campaign(bd, 0.1, 12, self_check=False)
    assert len(flown) == 2


def test_forty_sensors_are_flown_in_passes_that_fit(monkeypatch, flown):
    monkeypatch.setattr(memory, "BUDGET", 60e6)
    bd, found = sensed("fault_tolerant", random_model(0, 4, 40, inputs=0)), []
    assert peak(lambda: found.append(bdfault.campaign(bd, 0.1, 12, self_check=False).case())) < 60e6
    assert list(found[0]["run"]) == list(range(12)) and len(flown) > 1


class Greedy(bdfault.ESTIMATORS["kalman"]):
    """Its state is tiny, but it takes a megabyte a run once a large measurement comes."""

    def update(self, state, view, y, Bu):
        if (y[..., 0] > 7).any():
            np.ones((*y.shape[:-1], 125_000))
        return super().update(state, view, y, Bu)


def test_what_a_users_estimator_takes_late_in_a_run_is_measured(monkeypatch, flown):
    whole = bdfault.campaign(oven_loop("kalman"), 24, 60)
    monkeypatch.setattr(memory, "BUDGET", 30e6)
    found = []
    assert peak(lambda: found.append(bdfault.campaign(oven_loop(Greedy), 24, 60))) < 30e6
    assert len(flown) > 4
    assert_same(whole, found[0])


def test_a_pass_that_runs_out_of_memory_is_halved(monkeypatch):
    whole, run = bdfault.campaign(oven_loop(), **OPTIONS), Case.run

    def cramped(self, engine, runs):
        if len(runs) > 40:
            raise MemoryError
        return run(self, engine, runs)

    monkeypatch.setattr(Case, "run", cramped)
    assert_same(whole, bdfault.campaign(oven_loop(), **OPTIONS))


def test_chunks_shrink_with_the_diagrams_state():
    bd = oven_loop()
    bd.DELAY_FAULT(bd.clocklist[0], 1e5, inputs=[bd["heater"]])  # 800 kB of state
    assert 10 < plan_case(Case({}, lambda: bd, 2, 0), "batch", 10_000, None, None).description["chunk"] < 200


def test_bdsims_engine_keeps_no_log_of_the_states():
    bd = through(abs)
    bd.DELAY_FAULT(bd.clocklist[0], 5000.0, inputs=[bd["f"]])  # 40 kB of state
    assert peak(lambda: bdfault.campaign(bd, 200, 1)) < 6e6  # the log would take 16 MB


def test_memory_follows_the_flight_and_not_T():
    found = []
    assert peak(lambda: found.append(bdfault.campaign(landing("calm", "ideal", dt=0.1), 1e5, 2))) < 20e6
    assert found[0].case().summary["landed"] == 2


def with_clock(period):
    bd = oven_loop()
    bd.ZOH(bd.clock(period), inputs=[bd["heater"]])
    return bd


@pytest.mark.parametrize(
    ("build", "options", "message"),
    [
        (oven_loop, {"T": 1e308}, "100 million ticks"),
        (landing, {"T": 1e308}, "100 million ticks"),
        (oven_loop, {"grid": {"fault:onset": range(10**9)}}, "more than 10,000 cases"),
        (oven_loop, {"grid": {"fault:onset": itertools.count()}}, "more than 10,000 cases"),
        (oven_loop, {"grid": {f"fault:{i}": range(9999) for i in range(9)}}, "more than 10,000 cases"),
        (oven_loop, {"runs": 10**8, "chunk": 1}, "100,000,000 chunks"),
        (oven_loop, {"runs": 10**8, "grid": {"fault:onset": range(10_000)}}, "fewer runs or cases"),
        (lambda: with_clock(1e-9), {}, "1e-09 s"),
        (lambda: with_clock(1e-5), {"T": 1e4}, "100 million ticks of 1e-05 s"),
    ],
)
def test_the_absurd_is_refused_before_anything_is_flown(flown, build, options, message):
    with pytest.raises(ValueError, match=message):
        bdfault.campaign(build, **{"T": 40} | options)
    assert not flown


def test_a_diagram_that_a_builder_made_is_freed():
    built = weakref.ref(Case({}, lambda: sensed("kalman", random_model(0, inputs=0)), 1, 0).diagram())
    gc.collect()
    assert built() is None
