"""``ideal`` is the true state, however a diagram that swaps estimators wires it."""

import numpy as np
import pytest

import bdfault
from tests.engines.loops import assert_engines_agree
from tests.support import close

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

WIRINGS = {
    "y": lambda bd, y, filt: bd.connect(y, filt.y),
    "assigned": lambda bd, y, filt: setattr(filt, "y", y),
    "first": lambda bd, y, filt: bd.connect(y, filt[0]),
}


def tank(sensors=1):
    return bdfault.Model(0.9, [2] * sensors, 1e-3, 0.01, dt=1, B=0.5, x0=1)


@pytest.mark.parametrize(("sensors", "validity"), [(1, False), (1, True), (3, True)])
@pytest.mark.parametrize("wiring", WIRINGS)
def test_ideal_takes_the_true_state_from_behind_its_measurement(wiring, sensors, validity):
    def build(estimator):
        bd, model = bdfault.simulator().blockdiagram(), tank(sensors)
        clock = bd.clock(1)
        plant = bd.PLANT(clock, model, name="tank")
        y = bd.BIAS_FAULT(clock, 2.0, channels=0, onset=2, inputs=[bd.SENSOR(clock, model, inputs=[plant])])
        filt = bd.ESTIMATOR(clock, model, estimator, validity=validity, name="filter")
        if validity:
            y = bd.DROPOUT_FAULT(clock, 0.5, inputs=[y])
            bd.connect(y.valid, filt.valid)
        WIRINGS[wiring](bd, bd.GAIN(1.0, inputs=[y[0]]), filt)
        bd.connect(bd.GAIN(-1.0, inputs=[filt]), plant.u, filt.u)
        return bd

    watch = {"watch": {"x": "tank", "estimate": "filter"}}
    results = assert_engines_agree(build, 6, 2, grid={"estimator": ["kalman", "ideal"]}, **watch)
    kalman, ideal = results
    assert ideal.summary["rmse"] == [0] and kalman.summary["rmse"][0] > 0.05
    close(ideal["estimate.rms"], ideal["x.rms"])


def test_ideal_inside_a_subsystem_on_a_plant_without_a_sensor_block(bd):
    inner, model = bd.runtime.blockdiagram(), tank().replace(B=None)
    filt = inner.IDEAL(inner.clock(1), model)
    inner.connect(inner.INPORT(1), filt.y)
    inner.OUTPORT(1, inputs=[filt[0]])
    plant = bd.PLANT(clock := bd.clock(1), model)
    held = bd.SUBSYSTEM(inner, inputs=[bd.NOISE(clock, 1.0, inputs=[bd.GAIN(2.0, inputs=[plant])])])
    for _ in range(2):
        run = bdfault.run(bd, 5, {"x": plant, "held": held})
        close(run["held"], run["x"])
        bd.compile()


def test_what_is_wired_to_x_is_held_as_it_is(bd):
    model, clock = tank().replace(B=None), bd.clock(1)
    plant = bd.PLANT(clock, model)
    y, scaled = bd.SENSOR(clock, model, inputs=[plant]), bd.GAIN(3.0, inputs=[plant])
    hold, named = bd.IDEAL(clock, model, name="hold", inputs=[y]), bd.ESTIMATOR(clock, model, "ideal")
    bd.connect(y, named.x)
    other = bd.ESTIMATOR(clock, model, "ideal", inputs=[scaled])
    run = bdfault.run(bd, 5, {"x": plant, "y": y, "hold": hold, "named": named, "other": other})
    close(np.c_[run["hold"], run["named"], run["other"]][1:], np.c_[run["y"], run["y"], 3 * run["x"]][1:])
    with pytest.warns(UserWarning, match="'hold' holds a measurement"):
        assert bdfault.campaign(bd, 5, 2).case().summary["rmse"][0] > 0.1


@pytest.mark.parametrize("plants", [0, 2])
def test_ideal_is_refused_without_exactly_one_true_state(bd, plants):
    model, clock = tank().replace(B=None), bd.clock(1)
    parts = [bd.PLANT(clock, model) if plants else bd.CONSTANT(1.0) for _ in range(2)]
    bd.ESTIMATOR(clock, model, "ideal", inputs=[bd.NOISE(clock, 1.0, inputs=[bd.SUM("++", inputs=parts)])])
    with pytest.raises(ValueError, match=f"finds {'several' if plants else 'none'}.*the port `x`"):
        bdfault.run(bd, 2)


def test_a_block_named_truth_scores_an_estimator_whose_model_is_not_the_plants(bd):
    """The filter knows only the first of the plant's two states."""
    clock = bd.clock(1)
    plant = bd.PLANT(clock, bdfault.Model(0.9 * np.eye(2), [[1, 0]], Q=1, R=1, dt=1))
    noisy = bd.NOISE(clock, 1.0, inputs=[bd.INDEX([0], name="truth", inputs=[plant])])
    bd.KALMAN(clock, bdfault.Model(0.9, 1, Q=1, R=1, dt=1), inputs=[noisy])
    assert bdfault.campaign(bd, 50, 100).summary()[0]["nees"] == pytest.approx(1, abs=0.1)
