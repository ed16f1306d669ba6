"""Held channels, several files, and ULog."""

import struct
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bdfault
from bdfault.logs.held import fresh_samples

T = np.arange(2000) * 0.01


def write(path, **columns):
    np.savetxt(path, np.column_stack(list(columns.values())), "%.17g", ",", header=",".join(columns), comments="")
    return path


@pytest.mark.parametrize("every", [2, 7, 100])
@pytest.mark.parametrize("quantum", [1e-9, 0.5])
def test_a_held_channel_gives_each_sample_once(every, quantum):
    samples = np.round(np.random.default_rng(1).normal(0, 3, len(T)) / quantum) * quantum
    fresh, remark = fresh_samples(T, np.repeat(samples, every)[: len(T)], None)
    assert_array_equal(np.flatnonzero(fresh), np.arange(0, len(T), every))
    assert "is held" in remark


def test_a_held_channel_may_change_its_rate_and_stick():
    rows = np.r_[0:1000:10, 1000:2000:50]
    samples = np.random.default_rng(2).normal(size=len(rows))
    samples[30:60] = samples[30]
    fresh, _ = fresh_samples(T, np.repeat(samples, np.diff(np.r_[rows, 2000])), None)
    assert_array_equal(np.flatnonzero(fresh), rows)


@pytest.mark.parametrize("noise", [0.0, 0.02, 0.2, 0.5, 3.0])
@pytest.mark.parametrize("signal", [0 * T + 0.2, 2 * T, 5 * np.sin(T)], ids=["still", "ramp", "wave"])
def test_a_coarse_sensor_is_not_held(signal, noise):
    values = np.round(signal + np.random.default_rng(3).normal(0, noise, len(T)))
    assert fresh_samples(T, values, None).fresh.all()


def test_the_user_has_the_last_word(tmp_path):
    stairs, slow = np.floor(T), np.repeat(np.random.default_rng(4).normal(size=200), 10)
    path = write(tmp_path / "a.csv", t=T, stairs=stairs, slow=slow)
    found = bdfault.read_log(path, time="t", measure=["stairs", "slow"])
    told = bdfault.read_log(path, time="t", measure=["stairs", "slow"], held="stairs", fresh="SLOW")
    assert np.isfinite(found.y).sum(0).tolist() == [2000, 200]
    assert np.isfinite(told.y).sum(0).tolist() == [20, 2000]
    assert "--held" in found.notes[0] and "--fresh" in found.notes[1]
    with pytest.raises(ValueError, match="Did you mean 'slow'"):
        bdfault.read_log(path, time="t", measure="slow", held="slo")


def test_a_row_written_twice_is_fused_once():
    fresh, _ = fresh_samples(np.array([0, 1, 1, 1, 2.0]), np.array([5, 6, 6, 7, 7.0]), None)
    assert fresh.tolist() == [True, True, False, True, True]


def test_files_with_their_own_rates_share_one_line_of_time(tmp_path):
    a = write(tmp_path / "a.csv", t=[0, 1, 1, 2], h=[10, 11, 12, 13])
    b = write(tmp_path / "b.csv", stamp=[0.5, 1, 3], h=[20, 21, 22], push=[1, np.nan, 3])
    log = bdfault.read_log([a, b], time=["t", "stamp"], measure="h", inputs="push")
    assert log.channels == ("a:h", "b:h")
    assert_array_equal(log.t, [0, 0.5, 1, 1, 2, 3])
    assert_array_equal(log.y.T, [[10, np.nan, 11, 12, 13, np.nan], [np.nan, 20, 21, np.nan, np.nan, 22]])
    assert_array_equal(log.u[:, 0], [1, 1, 1, 1, 1, 3])
    chosen = bdfault.read_log([a, b], time=["t", "stamp"], measure=["b.csv:h", "a:h"])
    assert_array_equal(chosen.y, log.y[:, ::-1])


def test_files_that_do_not_belong_together(tmp_path):
    a, b = write(tmp_path / "a.csv", t=[0, 1], h=[1, 2]), write(tmp_path / "b.csv", t=[5, 6], g=[1, 2])
    dated = tmp_path / "c.csv"
    dated.write_text("t,g\n2024-01-01,1\n")
    for paths, measure, message in (
        ([a, a], "h", "named twice"),
        ([a], ["h", "H"], "measured twice"),
        ([a, b], "h", "none of the chosen columns"),
        ([a, dated], ["h", "g"], "one clock"),
    ):
        with pytest.raises(ValueError, match=message):
            bdfault.read_log(paths, time="t", measure=measure)
    with pytest.warns(UserWarning, match="do not overlap"):
        bdfault.read_log([a, b], time="t", measure=["h", "g"])


@pytest.fixture
def ulog(tmp_path):
    """Two barometers and a vector, written by PX4's description of the format."""

    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    parts = [b"ULog\x01\x12\x35\x01" + bytes(8)]
    parts += [
        message("F", b"baro:uint64_t timestamp;float height;"),
        message("F", b"imu:uint64_t timestamp;float[2] a;"),
    ]
    topics = (0, b"baro"), (1, b"baro"), (0, b"imu")
    parts += [message("A", struct.pack("<BH", instance, i) + name) for i, (instance, name) in enumerate(topics)]
    for k in range(3):
        parts.append(message("D", struct.pack("<HQf", 0, 1_000_000 + 200_000 * k, 10 + k)))
        parts.append(message("D", struct.pack("<HQff", 2, 1_000_000 + 200_000 * k, 0, k)))
        parts.append(message("D", struct.pack("<HQf", 1, 1_100_000 + 200_000 * k, 20 + k)))
    path = tmp_path / "flight.ulg"
    path.write_bytes(b"".join(parts))
    return path


def test_ulog(ulog):
    pytest.importorskip("pyulog")
    log = bdfault.read_log(ulog, measure=["baro[0].height", "Baro[1].height"], inputs="imu.a[1]")
    assert_allclose(log.t, [1, 1.1, 1.2, 1.3, 1.4, 1.5])
    assert_array_equal(log.y[::2, 0], [10, 11, 12])
    assert_array_equal(log.y[1::2, 1], [20, 21, 22])
    assert_array_equal(log.u[:, 0], [0, 0, 1, 1, 2, 2])
    for measure in ("barometer.height", ["imu.a[0]", "barometer.height"]):
        with pytest.raises(ValueError, match=r"Did you mean 'baro\.height'"):
            bdfault.read_log(ulog, measure=measure)
    ulog.write_bytes(ulog.read_bytes()[:10])
    with pytest.raises(ValueError, match="damaged"):
        bdfault.read_log(ulog, measure="baro.height")


def test_ulog_names_its_extra(ulog, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyulog", None)
    with pytest.raises(ValueError, match=r"\.\[ulog\]"):
        bdfault.read_log(ulog, measure="baro.height")


@pytest.mark.parametrize(
    ("t", "y", "message"),
    [([1, 0], [1, 2], "backward"), ([0, 1], [1, 2, 3], "shape"), ([0, 1], [1, np.inf], "infinity"), ([], [], "shape")],
)
def test_bad_arrays(t, y, message):
    with pytest.raises(ValueError, match=message):
        bdfault.Log(t, y)
