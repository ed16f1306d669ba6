"""H, delays, angles and uncertain parameters in diagrams, and the enable and reset ports."""

import numpy as np
import pytest
from scipy.stats import uniform

import bdfault
from tests.support import close, oven

MODEL = oven(2).replace(B=None)


def diagram(model, method, *, latency=None, **options):
    bd = bdfault.simulator().blockdiagram()
    clock = bd.clock(1)
    wind = bd.DISTURBANCE(clock, lambda t: 1 + np.sin(t), name="wind")
    plant, sensor = (
        bd.PLANT(clock, model, name="plant", noise=False),
        bd.SENSOR(clock, model, name="sensor", noise=False),
    )
    estimator = bd.ESTIMATOR(clock, model, method, name="filter", validity=latency is not None, **options)
    bd.connect(wind, plant.d, *[sensor[1]] * (model.H is not None))
    bd.connect(plant, sensor[0])
    if latency is None:
        bd.connect(sensor, estimator.y)
    else:
        channel = bd.SENSOR_CHANNEL(clock, latency=latency)
        bd.connect(sensor, channel)
        bd.connect(channel.out, estimator.y)
        bd.connect(channel.valid, estimator.valid)
    for name, port, onset in (("enable", "enabled", 2), ("reset", "restart", 6)):
        if options.get(name):
            bd.connect(
                bd.DISTURBANCE(clock, 1, onset=onset, duration=2 + 20 * (onset == 2), name=name),
                getattr(estimator, port),
            )
    return bd, {"x": plant, "y": sensor, "d": wind, "estimate": estimator.estimate}


def test_a_sensor_sees_the_present_disturbance():
    model = MODEL.replace(H=[0, 2, 0])
    bd, watch = diagram(model, "kitanidis")
    run, d = bdfault.run(bd, 10, watch=watch), 1 + np.sin(np.arange(11))[:, None]
    close(run["d"].reshape(-1, 1), d, 1e-12)
    close(run["x"][1:], run["x"][:-1] @ model.A.T + d[:-1] @ model.E.T, 1e-12)
    close(run["y"], run["x"] @ model.C.T + d @ model.H.T, 1e-12)
    close(run["estimate"][1:], bdfault.estimate("kitanidis", model, run["y"][1:]).x, 1e-12)


def test_a_plant_that_would_take_it_a_tick_apart_is_refused():
    bd, watch = diagram(MODEL.replace(H=[0, 2, 0]), "kalman")
    bd.connect(watch["d"], bd.PLANT(bd.clocklist[0], MODEL))
    with pytest.raises(Exception, match="a tick apart"):
        bdfault.run(bd, 3)


def test_a_diagram_with_delays_and_a_varying_model_can_be_sent_to_a_worker():
    model = MODEL.replace(delays=[2, 0, 0], R=lambda k: 0.04 + 0.01 * k)
    bd, _ = diagram(model, "kalman", latency=model.delays)
    assert bdfault.campaign(bd, 4, 2, progress=False).summary()[0]["runs"] == 2


def test_delays_that_the_diagram_lacks_get_a_warning():
    with pytest.warns(UserWarning, match="SENSOR applies no delay"):
        bdfault.run(diagram(MODEL.replace(delays=[2, 0, 0]), "kalman")[0], 3)


@pytest.mark.parametrize(
    ("reset", "tick"), [(True, 7), ("rising", 7), ("falling", 9), ("either", 9), ("level", 9), ("level hold", 8)]
)
def test_enable_and_reset(reset, tick):
    model = MODEL.replace(delays=[2, 0, 0])
    bd, watch = diagram(model, "augmented", latency=model.delays, enable=True, reset=reset)
    run = bdfault.run(bd, 14, watch=watch)
    y = run["y"].copy()
    y[:, 0] = np.roll(y[:, 0], 2)
    y[:3] = np.nan
    close(run["estimate"][1:7], bdfault.estimate("augmented", model, y[1:7]).x, 1e-9)
    close(run["estimate"][tick:], bdfault.estimate("augmented", model, y[tick:]).x, 1e-9)


@pytest.mark.parametrize(("method", "everything"), [("ideal", False), ("kitanidis", False), ("fault_tolerant", True)])
def test_each_run_of_a_batch_has_its_own_enable_and_reset(method, everything):
    extras = {
        "H": [0, 2, 0],
        "delays": [0, 0, 2],
        "angles": {0: 7},
        "uncertain": {"a": MODEL.replace(A=0.99 * MODEL.A)},
    }
    model = MODEL.replace(**extras) if everything else MODEL
    draw = {"enable:onset": uniform(0, 4), "reset:onset": uniform(3, 4)}
    batch, single = (
        bdfault.campaign(
            diagram(model, method, latency=model.delays, enable=True, reset=True)[0],
            9,
            3,
            draw=draw,
            engine=engine,
            progress=False,
        ).case()
        for engine in ("batch", "bdsim")
    )
    for name in single.columns:
        close(batch[name], single[name], 1e-5)
