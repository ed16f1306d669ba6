"""Logs in the forms that real loggers write. The values in samples/ are invented."""

import struct
import sys
import warnings
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import bdfault

pytestmark = pytest.mark.filterwarnings("error")

SAMPLES = Path(__file__).parent / "samples"
PX4 = Path(__file__).resolve().parents[3] / "shared/data/px4/sample_appended_multiple.ulg"
RIGHT = {
    "date_and_clock.csv": ({"time": ["Day", "Clock"]}, "alt", range(5), [100, 105.2, 109.9, 115.1, 120.3]),
    "toa5_two_unit_rows.dat": ({"time": "TIMESTAMP"}, "Temp", [0, 60, 120], [11.5, np.nan, 11.9]),
    "labview_comment_column.lvm": ({"time": "X_Value"}, "Force", [0, 0.5, 1], [1.25, 1.31, 1.28]),
    "rostopic.csv": (
        {"time": "%time", "time_unit": "ns"},
        "field.range",
        1.9e9 + np.arange(4) / 20,
        [1.5, 1.52, 1.51, 1.55],
    ),
    "matlab.mat": ({"time": "t"}, "y", range(4), [1, 1.2, 1.1, 1.3]),
    "ardupilot.log": ({}, "BARO.Alt", [1, 1.1, 1.2], [0.5, 0.7, 0.6]),
    "no_time_column.csv": ({"interval": 0.5}, "volts", [0, 0.5, 1, 1.5], [0.51, 0.53, 0.49, 0.52]),
    "clock_only.csv": ({"time": "clock"}, "temp", [0, 6, 12, 18], [20.1, 20.3, 20.2, 20.6]),
    "timetable.csv": ({"time": "Time"}, "y", [0, 0.1, 0.2], [1, 1.2, 1.1]),
    "same_name_twice.csv": ({"time": "time"}, "2", [0, 0.1, 0.2], [500.2, 500.9, 501.4]),
    "no_header.csv": ({"time": 1}, 2, [0, 0.1, 0.2, 0.3], [20.5, 20.7, 20.4, 20.6]),
}


def same(log, t, y):
    assert_allclose(log.t, t, rtol=0, atol=1e-6)
    assert_allclose(log.y.squeeze(), y, rtol=1e-6)


@pytest.fixture
def read(tmp_path):
    def read(content, measure="y", name="log.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return bdfault.read_log(tmp_path / name, measure=measure, **options)

    return read


@pytest.mark.parametrize("name", RIGHT)
def test_a_sample_is_read_right(name):
    options, measure, t, y = RIGHT[name]
    same(bdfault.read_log(SAMPLES / name, measure=measure, **options), t, y)


@pytest.mark.parametrize("name", [name for name in RIGHT if not name.startswith("no_")])
def test_its_time_is_found_unasked(name):
    _, measure, t, y = RIGHT[name]
    log = bdfault.read_log(SAMPLES / name, measure=measure)
    same(log, t, y)
    assert name == "ardupilot.log" or any("--time changes that" in note for note in log.notes)


@pytest.mark.parametrize("name", [name for name in RIGHT if not name.endswith((".mat", ".log"))])
@pytest.mark.parametrize(
    ("separator", "mark", "encoding"), [(";", ",", "utf-8-sig"), ("\t", ",", "utf-16"), ("|", ".", "cp1252")]
)
def test_and_in_another_dialect(read, name, separator, mark, encoding):
    options, measure, t, y = RIGHT[name]
    text = (SAMPLES / name).read_text().translate({ord(","): separator, ord("\t"): separator, ord("."): mark})
    content = text.replace(f"field{mark}", "field.").replace("\n", "\r\n").encode(encoding)
    same(read(content, measure, **options), t, y)


def test_a_cut_last_line_is_left_out():
    with pytest.warns(UserWarning, match="line 5, the last, is cut off and left out"):
        same(bdfault.read_log(SAMPLES / "cut_last_line.csv", time="t", measure="alt"), [0, 1, 2], [10.1, 10.4, 10.2])


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("rostopic.csv", {"time": "field.stamp", "measure": "field.range"}, "backward.*look like nanoseconds"),
        ("date_and_clock.csv", {"time": "Day", "measure": "alt"}, "are equal.*DATE,CLOCK"),
        ("no_time_column.csv", {"measure": "volts"}, "--interval"),
        ("same_name_twice.csv", {"time": "time", "measure": "altitude"}, "2 and 4: choose one by its number"),
        ("no_header.csv", {"time": "t", "measure": "y"}, "by number"),
        ("timetable.csv", {"time": "Time", "measure": "y", "time_unit": "ms"}, "are in sec"),
        ("matlab.mat", {"time": "t", "measure": "table"}, "writetable"),
    ],
)
def test_a_wrong_request_is_refused(name, options, message):
    with pytest.raises(ValueError, match=message), warnings.catch_warnings(action="ignore"):
        bdfault.read_log(SAMPLES / name, **options)


@pytest.mark.parametrize(
    "form",
    [
        "%Y/%m/%d %H:%M:%S",
        "%d %b %Y %H:%M:%S",
        "%d-%b-%Y %H:%M:%S.%f",
        "%B %d, %Y %I:%M:%S %p",
        "%a, %d %b %Y %H:%M:%S",
        "%d.%m.%Y %H:%M:%S,%f",
        "%m/%d/%Y %I:%M:%S %p",
        "%Y%m%dT%H%M%S",
    ],
)
def test_dates_that_can_mean_one_thing(read, form):
    first, t = datetime(2024, 3, 12, 0, 30), [0, 43_200, 100_001]
    log = read("t;y\n" + "".join(f"{first + timedelta(seconds=s):{form}};{s}\n" for s in t))
    same(log, t, t)
    assert log.origin == first


def test_the_user_settles_what_is_ambiguous(read):
    dates, clocks = "t,y\n01/02/2024,1\n01/03/2024,2\n", "t,y\n10:30,1\n10:31,2\n"
    assert [read(dates, date_order=order).t[1] / 86_400 for order in ("dmy", "mdy")] == [29, 1]
    assert [read(clocks, time_unit=unit).t[1] for unit in ("min", "s")] == [60, 1]
    assert read("t,y\n1 Mar 2024 10:00 +01:00,1\n").origin == datetime(2024, 3, 1, 9, tzinfo=UTC)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,y\n01/02/2024,1\n01/03/2024,2\n", {}, "line 2.*--date-order dmy or --date-order mdy"),
        ("t,y\n13/02/24,1\n14/02/24,2\n", {}, "--date-order dmy or --date-order ymd"),
        ("t,y\n13/02/2024,1\n02/14/2024,2\n", {}, "line 3.*no date in any order"),
        ("t,y\n1 Mar 2024 10:00 EST,1\n", {}, "time zone"),
        ("t,y\n10:30,1\n10:31,2\n", {}, "hours and minutes"),
        ("t,y\n12:59:59,1\n01:00:00,2\n", {}, "backward"),
        ("t,y\n0,900 m\n1,1.1 km\n", {}, "line 3.*one unit"),
        ("t,y\n0,900\n1,1.1 km\n", {}, "line 3.*not a number"),
        ("#DIV/0!,5\n1,6\n2,7\n", {"time": 1, "measure": 2}, "line 1.*not a time"),
        ("y\n1\n\n2\n", {"interval": 1}, "line 3 is empty"),
        ("0,51\n0,53\n", {"interval": 1, "measure": 1}, "decimal commas"),
        (b"#ROSBAG V2.0\n", {}, "rostopic echo"),
        (b"PAR1\0\0", {}, "read_parquet"),
        (b"\0\5\xfe", {"name": "flight.tlog"}, "mavlogdump"),
        (b"MATLAB 5.0" + bytes(200), {}, "damaged MATLAB"),
        ("FMT, 1, 9, A, Qf, TimeUS,y\nA, 1, 0,5\nA, 2, 1\n", {"measure": "A.y"}, "line 2 does not hold"),
    ],
)
def test_what_could_be_misread_is_refused(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_no_row_of_data_passes_for_a_header_or_for_units(read):
    same(read("0,5\n1,2\n2,1\n", 2, time=1), [0, 1, 2], [5, 2, 1])
    same(read("y\nNaN\n1\n2\n", interval=1), [0, 1, 2], [np.nan, 1, 2])
    with pytest.warns(UserWarning, match="taken as the header"):
        read("1,2\n2,5\n3,1\n", 2, time=1)


def test_a_scale_turns_feet_into_metres(read):
    same(read("t,y\n0,10 ft\n1,20 ft\n", scale={"Y": 0.3048}), [0, 1], [3.048, 6.096])
    with pytest.raises(ValueError, match="column to scale"):
        read("t,y\n0,10\n", scale={"z": 2})


def test_matlab_structures_and_matrices(tmp_path):
    gps, baro = {"t": [0, 2.0], "h": [5, 6.0]}, {"t": [1, 3.0], "h": np.array([[1, 7], [2, 8]], "int16")}
    scipy.io.savemat(tmp_path / "a.mat", {"gps": gps, "baro": baro, "ans": [[0, 1, 2], [4, 5, 6]], "note": "text"})
    log = bdfault.read_log(tmp_path / "a.mat", measure=["gps.h", "baro.h(:,2)"])
    same(log, range(4), [[5, np.nan], [np.nan, 7], [6, np.nan], [np.nan, 8]])
    same(bdfault.read_log(tmp_path / "a.mat", time="ans(1,:)", measure="ans(2,:)"), range(3), [4, 5, 6])
    with pytest.raises(ValueError, match=r"has 3 values, but 'gps\.t' has 2"):
        bdfault.read_log(tmp_path / "a.mat", time="gps.t", measure="ans(2,:)")


def test_one_variable_as_matlab_itself_saved_it_in_both_versions(monkeypatch):
    pytest.importorskip("h5py")
    folder = Path(scipy.io.__file__).parent / "matlab/tests/data"
    if not (folder / "testhdf5_7.4_GLNX86.mat").exists():
        pytest.skip("this SciPy comes without its test files")
    for kind in ("double", "hdf5"):
        log = bdfault.read_log(folder / f"test{kind}_7.4_GLNX86.mat", measure="testdouble", interval=1)
        same(log, range(9), np.arange(9) * np.pi / 4)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ValueError, match=r"\[matlab\].*-v7"):
        bdfault.read_log(folder / "testhdf5_7.4_GLNX86.mat", measure="testdouble", interval=1)


def test_a_workbook(tmp_path):
    pytest.importorskip("python_calamine")
    book, path = pytest.importorskip("openpyxl").Workbook(), tmp_path / "a.xlsx"
    book.active.append(["About this test"])
    for name, y in (("one", [1.125, None, 1000]), ("two", [1, "oops", 3])):
        sheet = book.create_sheet(name)
        for row in (["Run 7"], [], ["Date", "Clock", "y", name], [None, None, "m"]):
            sheet.append(row)
        for i, value in enumerate(y):
            sheet.append([date(2024, 3, 1 + i), time(0, 0, i), value, i])
    book.save(path)
    same(bdfault.read_log(path, measure="y", sheet="one"), [0, 86_401, 172_802], [1.125, np.nan, 1000])
    assert "the sheet 'two'" in " ".join(bdfault.read_log(path, measure="two").notes)
    for sheet, message in ((None, "'one', 'two': choose one with --sheet"), ("two", "line 6: 'oops'")):
        with pytest.raises(ValueError, match=message):
            bdfault.read_log(path, measure="y", sheet=sheet)


def test_frames():
    pd = pytest.importorskip("pandas")
    when = pd.date_range("2024-03-31 01:59:59", periods=3, freq="s", tz="Europe/Berlin")
    frame = pd.DataFrame({"y": pd.array([1, None, 3], "Int64"), "word": list("abc")}, index=when)
    log = bdfault.read_log(frame, measure="y")
    same(log, range(3), [1, np.nan, 3])
    assert log.origin == datetime(2024, 3, 31, 0, 59, 59, tzinfo=UTC)
    same(bdfault.read_log(frame.set_index(when - when[0]), measure="y"), range(3), [1, np.nan, 3])
    two = [pd.DataFrame({"time_ms": [0, 500], "y": [1, 2]}), pd.DataFrame({"t": [0.5], "y": [3]})]
    same(bdfault.read_log(two, measure="y"), [0, 0.5], [[1, np.nan], [2, 3]])
    for wrong, measure, message in ((frame, "word", "to_numeric"), (frame[::-1], "y", "row 2: time runs backward")):
        with pytest.raises(ValueError, match=message):
            bdfault.read_log(wrong, measure=measure)


def test_ardupilots_two_forms_agree_and_keep_instances_apart(read):
    pytest.importorskip("pymavlink")
    formats = [
        (128, 89, "FMT", "BBnNZ", "Type,Length,Name,Format,Columns"),
        (129, 44, "FMTU", "QBNN", "TimeUS,FmtType,UnitIds,MultIds"),
        (140, 18, "BARO", "QBfc", "TimeUS,Id,Alt,Temp"),
    ]
    rows = [(1_000_000 + 100_000 * k, k % 2, 10.5 * k, 2000 + k) for k in range(6)]
    binary = b"".join(
        b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", *f[:2], *(word.encode() for word in f[2:])) for f in formats
    )
    binary += b"\xa3\x95\x81" + struct.pack("<QB16s16s", 0, 140, b"s#mO", b"F-0B")
    binary += b"".join(b"\xa3\x95\x8c" + struct.pack("<QBfh", *row) for row in rows)
    text = "".join(f"FMT, {', '.join(map(str, f))}\n" for f in formats) + "FMTU, 0, 140, s#mO, F-0B\n"
    text += "".join(f"BARO, {t}, {i}, {alt}, {temp / 100}\n" for t, i, alt, temp in rows)
    for content in (binary, text, text.encode("utf-16")):
        same(read(content, "BARO.Alt"), [1, 1.2, 1.4], [0, 21, 42])
        same(read(content, "baro[1].temp"), [1.1, 1.3, 1.5], [20.01, 20.03, 20.05])
        with pytest.raises(ValueError, match=r"Did you mean 'BARO\.Alt'"):
            read(content, "BAR.Alt")
    for content in (binary[:-9], text[:-9]):
        with pytest.warns(UserWarning, match="cut off"):
            assert_array_equal(read(content, "BARO[1].Alt").y[:, 0], [10.5, 31.5])


@pytest.mark.skipif(not PX4.exists(), reason="the recorded data in ../shared/data is not here")
def test_a_real_ulog():
    pytest.importorskip("pyulog")
    log = bdfault.read_log(PX4, measure="sensor_combined.baro_alt_meter")
    assert (len(log), *log.y[np.isfinite(log.y)][[0, -1]]) == pytest.approx((2373, 328.789, 329.133), abs=1e-3)
    assert "is held" in log.notes[0]
