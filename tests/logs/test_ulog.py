"""ULog's names, clocks and broken ends, on files written by PX4's description of the format."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bdfault

pytest.importorskip("pyulog")
pytestmark = pytest.mark.filterwarnings("error")

HEADER = b"ULog\x01\x12\x35\x01" + bytes(8)
FIELDS = b":uint64_t timestamp;uint64_t timestamp_sample;uint32_t time_ms;uint32_t timestamp_idle;float Height;"
SAMPLE = 3 + struct.calcsize("<HQQIIf")


def message(kind, body):
    return struct.pack("<HB", len(body), ord(kind)) + body


def flight():
    topics = (0, b"baro"), (1, b"baro"), (0, b"GPS_Raw")
    parts = [message("F", name + FIELDS) for name in (b"baro", b"GPS_Raw")]
    parts += [message("A", struct.pack("<BH", instance, i) + name) for i, (instance, name) in enumerate(topics)]
    for k in range(1, 4):
        stamps = k * 1_000_000, k * 1_000_000 - 250_000, k * 1000 + 500, 0
        parts += [message("D", struct.pack("<HQQIIf", i, *stamps, 10 * i + k)) for i in range(3)]
    return b"".join(parts)


@pytest.fixture
def read(tmp_path):
    def read(measure, data=None, **options):
        (tmp_path / "flight.ulg").write_bytes(data or HEADER + flight())
        return bdfault.read_log(tmp_path / "flight.ulg", measure=measure, **options)

    return read


@pytest.mark.parametrize("name", ["GPS_Raw.Height", "gps_raw.height", "GPS_RAW[0].HEIGHT"])
def test_a_topic_with_capitals(read, name):
    assert_array_equal(read(name).y[:, 0], [21, 22, 23])


@pytest.mark.parametrize(
    ("time", "first"),
    [
        ((), [1, 1, 1]),
        ("timestamp_sample", [0.75, 0.75, 0.75]),
        ("baro.timestamp_sample", [0.75, 0.75, 1]),
        ("baro[0].timestamp_sample", [0.75, 1, 1]),
        (["timestamp_sample", "baro[1].timestamp"], [0.75, 1, 0.75]),
        (["Baro.Timestamp_Sample", "gps_raw.time_ms"], [0.75, 0.75, 1.5]),
    ],
)
def test_each_topic_takes_the_time_that_is_named_for_it(read, time, first):
    log = read(["baro.Height", "baro[1].Height", "GPS_Raw.Height"], time=time, time_unit="ms")
    assert_allclose([log.t[~np.isnan(column)] for column in log.y.T], np.add.outer(first, range(3)))


@pytest.mark.parametrize(
    ("time", "error"),
    [
        ("baro.timestamp_smaple", "no field 'timestamp_smaple'.*timestamp_sample"),
        ("baro.time_ms", "--time-unit"),
        ("baro.timestamp_idle", "did not fill"),
        (["baro.timestamp", "baro.timestamp_sample"], "choose one"),
    ],
)
def test_a_time_that_cannot_be_honoured_is_refused(read, time, error):
    with pytest.raises(ValueError, match=error):
        read("baro.Height", time=time)


@pytest.mark.parametrize("time", ["t", ["timestamp", "barro.timestamp_sample"], "GPS_Raw.timestamp_sample"])
def test_a_time_that_nothing_uses_brings_a_warning(read, time):
    with pytest.warns(UserWarning, match="is ignored"):
        read("baro.Height", time=time)


def test_a_csv_file_alongside_keeps_its_own_time(read, tmp_path):
    read("baro.Height")
    (tmp_path / "pad.csv").write_text("t,wind\n1.5,4\n2.5,5\n")
    log = bdfault.read_log([tmp_path / "flight.ulg", tmp_path / "pad.csv"], measure=["baro.Height", "wind"], time="t")
    assert_allclose(log.t, [1, 1.5, 2, 2.5, 3])


@pytest.mark.parametrize("lost", [1, SAMPLE - 3, SAMPLE - 2, SAMPLE - 1])
def test_a_cut_off_file_is_read_with_a_warning(read, lost):
    with pytest.warns(UserWarning, match="cut off") as caught:
        assert_array_equal(read("GPS_Raw.Height", HEADER + flight()[:-lost]).y[:, 0], [21, 22])
    assert len(caught) == 1


def test_an_appended_part_may_break_into_a_message(read):
    body, dump = flight()[:-5], message("L", b"6" + bytes(8) + b"hard fault")
    flags = message("B", struct.pack("<8xB7x3Q", 1, len(HEADER) + 43 + len(body), 0, 0))
    assert len(read("baro.Height", HEADER + flags + body + dump)) == 3
    with pytest.warns(UserWarning, match="cut off"):
        read("baro.Height", HEADER + flags + body[:-SAMPLE])
