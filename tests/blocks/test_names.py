"""Names in the place of numbers: in channels=, watch= and limits=."""

import sys

import numpy as np
import pytest
from scipy.stats import uniform

import bdfault

NAMES = {"states": ["angle", "rate"], "outputs": ["camera", "gyro", "rate"], "inputs": ["motor", "brake"]}
UNITS = {"angle": "rad", "rate": "rad/s", "gyro": "deg/s", "motor": "V"}
MODEL = bdfault.Model(0.9 * np.eye(2), [[1, 0], [0, 1], [0, 1]], 0.01, 0.01, 0.1, B=np.eye(2), units=UNITS, **NAMES)


def loop(between=lambda bd, clock, y: y, drive=lambda bd, clock, u: u, model=MODEL, sim=None):
    bd = (sim or bdfault.simulator()).blockdiagram()
    clock = bd.clock(0.1)
    plant, filt = bd.PLANT(clock, model, name="plant"), bd.KALMAN(clock, model, name="filter")
    bd.connect(between(bd, clock, bd.SENSOR(clock, model, name="sensor", inputs=[plant])), filt.y)
    command = bd.GAIN(-0.3, name="command", inputs=[filt])
    bd.connect(command, filt.u)
    bd.connect(drive(bd, clock, command), plant.u)
    return bd


def bias(channels):
    return lambda bd, clock, y: bd.BIAS_FAULT(clock, 5.0, channels=channels, name="fault", inputs=[y])


def struck(bd, before="sensor"):
    run = bdfault.run(bd, 0.2, {"before": before, "after": "fault"})
    return np.flatnonzero(run["after"][-1] != run["before"][-1]).tolist()


@pytest.mark.parametrize(
    ("channels", "numbers"),
    [("gyro", [1]), (["rate", 0], [0, 2]), ("camera, rate", [0, 2]), ("['gyro']", [1]), ("0 1", [0, 1]), ([2], [2])],
)
def test_a_fault_takes_names_as_python_a_file_or_a_flag_writes_them(channels, numbers):
    assert struck(loop(bias(channels))) == numbers


def test_sizes_follow_the_order_of_the_names():
    bd = loop(lambda bd, clock, y: bd.BIAS_FAULT(clock, [7, 3], channels=["rate", "camera"], name="f", inputs=[y]))
    run = bdfault.run(bd, 0.2, ["f", "sensor"])
    np.testing.assert_allclose((run["f"] - run["sensor"])[-1], [3, 0, 7])


def test_names_are_followed_through_index_demux_and_mux():
    def shuffled(bd, clock, y):
        parts = bd.DEMUX(2, inputs=[bd.INDEX([2, 1], inputs=[y])])
        both = bd.MUX(3, name="mux", inputs=[bd.CONSTANT(np.zeros(2)), parts[1], parts[0]])
        bias("gyro")(bd, clock, both)
        return y

    assert struck(loop(shuffled), "mux") == [2]


def test_an_actuators_fault_takes_the_names_of_the_plant_that_it_drives():
    bd = loop(drive=lambda bd, clock, u: bd.ACTUATOR(clock, lag=0.2, inputs=[bias("brake")(bd, clock, u)]))
    assert struck(bd, "command") == [1]


def test_a_trigger_takes_a_name():
    def fault(channel):
        def make(bd, clock, y):
            return bd.BIAS_FAULT(clock, 1, above=0, trigger_channel=channel, name="f", inputs=[y, bd["plant"]])

        return bdfault.run(loop(make), 3, ["f[active]"])["f[active]"].tolist()

    assert fault("rate") == fault(1) != fault("angle")


def test_set_takes_a_name_for_a_number(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["script", "--set", "fault:channels=gyro"])
    assert struck(loop(bias(0), sim=bdfault.simulator(sysargs=True))) == [1]


def test_a_wrong_name_or_number_is_refused_with_the_names():
    with pytest.raises(ValueError, match=r"'fault'.*'giro'.*Did you mean 'gyro'"):
        struck(loop(bias("giro")))
    with pytest.raises(ValueError, match="names are: camera, gyro, rate"):
        struck(loop(bias(3)))
    with pytest.raises(ValueError, match="have no names"):
        struck(loop(lambda bd, clock, y: bd.GAIN(1, inputs=[bias("gyro")(bd, clock, bd.GAIN(2, inputs=[y]))])))


def test_a_sensor_channel_and_the_detectors_take_channels():
    def rounded(bd, clock, y):
        y = bias("camera")(bd, clock, y)
        return bd.SENSOR_CHANNEL(clock, resolution=1.0, channels="gyro", name="adc", inputs=[y])

    bd = loop(rounded)
    for name in ("camera", "gyro"):
        options = {"channels": name, "false_alarm": 1e-9, "inputs": [bd["fault"]]}
        bd.CUSUM_DETECTOR(bd.clocklist[0], name=f"cusum {name}", **options)
        bd.ISOLATOR(bd.clocklist[0], name=f"which {name}", **options)
    with pytest.warns(UserWarning, match="held samples"):
        run = bdfault.run(bd, 2)
    np.testing.assert_array_equal(run["adc"], np.where([0, 1, 0], run["fault"].round(), run["fault"]))
    assert run["cusum camera"].any() and not run["cusum gyro"].any()
    assert (run["which camera"][-1], run["which gyro"][-1]) == (0, -1)


def test_watch_takes_a_states_an_inputs_or_a_channels_name():
    bd = loop(bias("gyro"), lambda bd, clock, u: bd.GAIN_FAULT(clock, 0.5, name="weak", inputs=[u]))
    meant = {
        "angle": ("plant", 0),
        "rate": ("plant", 1),  # the true one, though a channel has that name too
        "gyro": ("fault", 1),
        "brake": ("weak", 1),
        "plant[brake]": ("weak", 1),
        "sensor[gyro]": ("sensor", 1),
        "filter[rate]": ("filter", 1),
        "filter[score][gyro]": ("filter[score]", 1),
        "plant[x][0]": ("plant", 0),
    }
    run = bdfault.run(bd, 0.5, [*meant, *(whole for whole, _ in meant.values())])
    for name, (whole, channel) in meant.items():
        np.testing.assert_array_equal(run[name], run[whole][:, channel], name)
    assert (run.names["weak"], run.units["weak"], run.units["gyro"]) == (("motor", "brake"), ("V", ""), ("deg/s",))


def test_an_unknown_or_ambiguous_name_is_refused():
    bd = loop()
    with pytest.raises(ValueError, match="Did you mean 'angle'"):
        bdfault.campaign(bd, 1, 2, limits={"angel": (-1, 1)})
    with pytest.raises(ValueError, match="Did you mean 'gyro'"):
        bdfault.run(bd, 1, ["sensor[giro]"])
    bd.PLANT(bd.clocklist[0], MODEL, name="twin", inputs=[bd["command"]])
    with pytest.raises(ValueError, match=r"'plant\[angle\]' or 'twin\[angle\]'"):
        bdfault.run(bd, 1, ["angle"])


def test_a_limit_by_name_is_the_limit_on_that_channel():
    options = {"draw": {"fault:size": uniform(0, 1)}}
    named = bdfault.campaign(loop(bias("gyro")), 2, 40, limits={"rate": (-0.5, 0.5)}, **options).case()
    limits = {"x": ([-np.inf, -0.5], [np.inf, 0.5])}
    numbered = bdfault.campaign(loop(bias(1)), 2, 40, watch={"x": "plant"}, limits=limits, **options).case()
    assert 0 < named.summary["unsafe"] < 40
    np.testing.assert_array_equal(named["unsafe"], numbered["unsafe"])
    np.testing.assert_array_equal(named["rate.max"], numbered["x[1].max"])


def test_stored_runs_are_not_reused_once_a_name_means_another_channel(tmp_path):
    swapped = MODEL.replace(outputs=["gyro", "camera", "rate"])
    runs = [bdfault.campaign(loop(bias("gyro"), model=model), 0.3, 2) for model in (MODEL, swapped)]
    assert len({results.case().description["digest"] for results in runs}) == 2


@pytest.mark.parametrize("aircraft", ["discrete", "continuous"])
def test_the_landing_has_names_and_units(aircraft):
    fault = [lambda s: s.bd.BIAS_FAULT(s.clock, 5.0, channels="second height", name="fault")]
    bd = bdfault.diagrams.landing(faults=fault, aircraft=aircraft)
    run = bdfault.run(bd, 0.05, ["height", "elevator", "sensor", "fault"])
    assert np.flatnonzero(run["fault"][-1] != run["sensor"][-1]).tolist() == [4]
    assert (run.units["height"], run.units["elevator"]) == (("m",), ("rad",))
