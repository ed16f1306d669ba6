"""Blaming a healthy sensor is wrong, wherever the fault is."""

import numpy as np
import pytest
from scipy.stats import bernoulli, randint

import bdfault
from tests.engines.loops import assert_engines_agree

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*(held samples|is scored against)")

MODEL = bdfault.Model(0.9, [1, 1, 1], 1e-4, 0.01, dt=1, B=1, P0=0.01)


def from_six(flags):
    return lambda z, t: flags * (np.asarray(t)[..., None] >= 6)


class Rig:
    """A plant with three sensors, and a user's monitors that each blame one channel from 6 s on."""

    def __init__(self):
        self.bd = bdfault.simulator().blockdiagram()
        self.clock, self.u = self.bd.clock(1), self.bd.CONSTANT(0.0)

    def fault(self, signal, kind="BIAS", size=5.0, **options):
        return getattr(self.bd, f"{kind}_FAULT")(self.clock, size, **{"onset": 3} | options, inputs=[signal])[0]

    def sensor(self, u=None):
        plant = self.bd.PLANT(self.clock, MODEL, inputs=[u or self.u])
        return self.bd.SENSOR(self.clock, MODEL, inputs=[plant])[0]

    def filter(self, y, width=3, u=None):
        return self.bd.KALMAN(self.clock, MODEL.replace(C=[1] * width, R=0.01), inputs=[y, u or self.u])

    def blame(self, filt, port="isolated"):
        for i, flags in enumerate(np.eye(filt.model.n_outputs)):
            monitor = self.bd.FUNCTION(
                from_six(flags),
                nin=2,
                onames=[port],
                name=f"blames {i}",
                inputs=[filt.score, self.bd.TIME()],
            )
            monitor.batch_ready = True

    def verdicts(self, filt, **options):
        self.blame(filt, **options)
        found = bdfault.campaign(self.bd, 8, 1, scored=filt).case().summary["detection"]
        kinds = ("detected", "missed", "false_alarms", "wrong")
        return ["+".join(kind for kind in kinds if score[kind]) for score in found.values()]


RIGHT, WRONG, FALSE, BOTH = "detected", "missed+wrong", "false_alarms", "false_alarms+wrong"


@pytest.fixture
def rig():
    return Rig()


@pytest.mark.parametrize("width", [1, 3])
def test_an_actuator_fault_is_on_no_sensor(rig, width):
    y = rig.bd.INDEX(list(range(width)), inputs=[rig.sensor(rig.fault(rig.u))])
    assert rig.verdicts(rig.filter(y, width)) == [WRONG] * width


def test_an_actuator_fault_is_detected_by_an_alarm_and_not_by_an_isolator(rig):
    plant = rig.bd.PLANT(rig.clock, MODEL, inputs=[rig.fault(rig.u)])
    filt = rig.filter(rig.bd.SENSOR(rig.clock, MODEL, inputs=[plant]))
    rig.bd.CHI_SQUARE_DETECTOR(rig.clock, 3, 1e-9, name="chi", inputs=[filt.nis, filt.dof])
    rig.bd.ISOLATOR(rig.clock, 3, 1e-9, name="isolator", inputs=[filt.score])
    found = assert_engines_agree(rig.bd, 9, runs=2).case().summary["detection"]
    assert [found["chi"][key] for key in ("detected", "wrong", "delay_max")] == [2, 0, 1]
    assert [found["isolator"][key] for key in ("detected", "missed", "wrong")] == [0, 2, 2]


def test_an_actuator_fault_before_a_plant_of_bdsims_without_a_sensor_block(rig):
    plant = rig.bd.LTI_SS_S(rig.clock, np.array([[0.9]]), np.ones((1, 1)), np.ones((3, 1)), inputs=[rig.fault(rig.u)])
    y = rig.fault(rig.bd.NOISE(rig.clock, 0.1, inputs=[plant]), channels=2)
    assert rig.verdicts(rig.filter(y)) == ["missed+wrong", "missed+wrong", RIGHT]


@pytest.mark.parametrize(("moving", "expected"), [(True, RIGHT), (False, WRONG)])
def test_a_fault_before_a_sensor_is_its_own_only_if_it_hides_a_plants_state(rig, moving, expected):
    x = rig.fault(rig.bd.PLANT(rig.clock, MODEL, inputs=[rig.u]) if moving else rig.u)
    y = rig.bd.GAIN(1.0, inputs=[rig.bd.SENSOR(rig.clock, MODEL, inputs=[x])])
    assert rig.verdicts(rig.filter(y)) == [expected] * 3


def test_a_fault_that_the_filter_is_told_of_or_cannot_feel_is_none_for_it_to_find(rig):
    command = rig.fault(rig.u)
    rig.fault(rig.bd.CONSTANT(np.zeros(3)), channels=1)
    assert rig.verdicts(rig.filter(rig.sensor(command), u=command)) == [BOTH] * 3


def test_a_fault_on_what_the_filter_is_told_is_one_to_find(rig):
    assert rig.verdicts(rig.filter(rig.sensor(), u=rig.fault(rig.u))) == [WRONG] * 3


@pytest.mark.parametrize(("watched", "expected"), [(0, [RIGHT, WRONG, WRONG]), (1, [BOTH] * 3)])
def test_each_monitor_answers_for_its_own_estimators_sensors(rig, watched, expected):
    bd = rig.bd
    command = bd.GAIN(-0.1)
    plant = bd.PLANT(rig.clock, MODEL, inputs=[command])
    first, second = (bd.SENSOR(rig.clock, MODEL, inputs=[plant]) for _ in range(2))
    filters = rig.filter(rig.fault(first, channels=0), u=command), rig.filter(second, u=command)
    bd.connect(filters[0][0], command)
    assert rig.verdicts(filters[watched]) == expected


@pytest.mark.parametrize("kind", ["OUTLIER", "DROPOUT"])
@pytest.mark.parametrize(("bias", "expected"), [(False, [FALSE, BOTH, BOTH]), (True, [WRONG, RIGHT, WRONG])])
def test_outliers_and_dropouts_excuse_no_blame_on_other_channels(rig, kind, bias, expected):
    y = rig.fault(rig.sensor(), kind, 1.0, channels=0, **{"probability": 1.0} if kind == "OUTLIER" else {})
    assert rig.verdicts(rig.filter(rig.fault(y, channels=1) if bias else y)) == expected


@pytest.mark.parametrize("port", ["alarm", "excluded"])
def test_a_channel_that_a_fault_leaves_as_it_was_is_healthy(rig, port):
    y = rig.fault(rig.fault(rig.sensor(), size=[0, 5, 0]), "GAIN", [1, 1, 2])
    assert rig.verdicts(rig.filter(y), port=port) == [WRONG, RIGHT, RIGHT]


def test_drawn_channels_and_sizes_are_each_runs_own(rig):
    rig.blame(rig.filter(rig.fault(rig.sensor(), channels=0, name="fault")))
    found = bdfault.campaign(rig.bd, 7, 12, draw={"fault:channels": randint(0, 3)}, chunk=12).case()
    assert len(set(found["fault:channels"])) == 3
    assert (found["blames 1.wrong"] == (found["fault:channels"] != 1)).all()
    found = assert_engines_agree(rig.bd, 7, 8, draw={"fault:size": bernoulli(0.5)}).case()
    assert 0 < found["fault:size"].sum() < 8 and (found["blames 0.wrong"] == 1 - found["fault:size"]).all()


def test_an_isolator_on_some_of_the_scores(rig):
    filt = rig.filter(rig.fault(rig.sensor(), size=3.0, channels=2))
    for name, index in (("sees", [2, 0]), ("blind", [0, 1])):
        rig.bd.ISOLATOR(rig.clock, 3, 1e-9, name=name, inputs=[rig.bd.INDEX(index, inputs=[filt.score])])
    found = bdfault.campaign(rig.bd, 9, 5).case().summary["detection"]
    assert [(score["detected"], score["wrong"]) for score in found.values()] == [(5, 0), (0, 5)]


def test_a_users_single_alarm_is_right_for_any_fault_that_it_can_see(rig):
    y = rig.fault(rig.sensor(), channels=1)
    rig.bd.FUNCTION(lambda y: float(np.ptp(y) > 2), onames=["alarm"], name="vote", inputs=[y])
    found = bdfault.campaign(rig.bd, 8, 1).case().summary["detection"]["vote"]
    assert [found[key] for key in ("detected", "wrong", "false_alarms", "delay_max")] == [1, 0, 0, 0]


def test_a_doubt_about_which_block_is_the_plant_is_said(rig):
    plant = rig.bd.LTI_SISO(1, [1, 1], inputs=[rig.u])
    lag = rig.bd.LTI_SISO(1, [1, 1], name="lag", inputs=[rig.fault(plant)])
    with pytest.warns(UserWarning, match="'lag' is taken for the plant"):
        assert rig.verdicts(rig.filter(lag, 1)) == [WRONG]


def routed(rig, y, rng):
    """Three channels after a random block."""
    bd, order = rig.bd, rng.permutation(3)
    sparse = np.eye(3)[order] * 10.0 ** rng.integers(-3, 4, 3) + (rng.random((3, 3)) < 0.15)

    def split():
        parts = bd.DEMUX(3, inputs=[y])
        return bd.MUX(3, inputs=[parts[int(i)] for i in order])

    def lag():
        parts = bd.DEMUX(3, inputs=[y])
        return bd.LTI_SS_S(rig.clock, 0.5 * np.eye(3), sparse, np.eye(3), inputs=[parts[i] for i in range(3)])

    choices = [
        split,
        lambda: bd.INDEX(rng.integers(0, 3, 3).tolist(), inputs=[y]),
        lambda: bd.MUX(2, inputs=[bd.INDEX([int(order[0])], inputs=[y]), bd.INDEX([0, 2], inputs=[rig.sensor()])]),
        lambda: bd.GAIN(sparse, premul=bool(rng.integers(2)), inputs=[y]),
        lambda: bd.SUM("+-", inputs=[y, bd.CONSTANT(np.ones(3))]),
        lambda: bd.CLIP(-1e99, 1e99, inputs=[y]),
        lambda: bd.FUNCTION(lambda v: np.arcsinh(v[order]), inputs=[y]),
        lambda: bd.ZOH(rig.clock, x0=np.zeros(3), inputs=[y]),
        lag,
        lambda: bd.ACTUATOR(rig.clock, lag=1.0, inputs=[y]),
        lambda: bd.NOISE(rig.clock, 0.1, inputs=[y]),
        lambda: bd.SENSOR_CHANNEL(rig.clock, inputs=[y]),
    ]
    return choices[rng.integers(len(choices))]()[0]


@pytest.mark.parametrize("seed", range(14))
def test_blame_is_right_on_just_the_channels_that_the_fault_changes(seed):
    rig, rng = Rig(), np.random.default_rng(seed)
    y = rig.fault(routed(rig, rig.sensor(), rng), channels=int(rng.integers(3)), onset=1, name="fault")
    y = routed(rig, routed(rig, y, rng), rng)
    verdicts = rig.verdicts(rig.filter(y))
    faulty = bdfault.run(rig.bd, 6, {"y": y})["y"]
    rig.bd["fault"].size = 0.0
    changed = (bdfault.run(rig.bd, 6, {"y": y})["y"] != faulty).any(0)
    assert verdicts == [RIGHT if flag else WRONG for flag in changed]


def test_detection_metrics_judges_isolation_where_it_knows_the_channels():
    active, isolated = np.arange(6) >= 2, np.outer(np.arange(6) >= 4, [0, 1, 0])
    for options, expected in (
        ({}, (2, 0, 0, 0)),
        ({"channels": 1}, (2, 0, 0, 0)),
        ({"channels": []}, (np.nan, 0, 1, 1)),
    ):
        np.testing.assert_equal(tuple(bdfault.detection_metrics(isolated, active, 1, **options)), expected)
    assert bdfault.detection_metrics(isolated, np.outer(active, [1, 0, 0]), 1).wrong
    assert bdfault.detection_metrics(isolated[:, 1], active, 1, channels=[]).wrong
    with pytest.raises(ValueError, match="give its `isolated`"):
        bdfault.detection_metrics([-1, -1, 0, 0], [0, 0, 1, 1], 1)
