"""CSV as people save it: the clean file's result, or a message that names the cause."""

import csv
import io
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import bdfault
from bdfault.logs.formats import delimited

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "time,höhe,speed,note\n-0.5,1000.5,1.25,ok\n0.5,1001.25,,b\n0.5,1002.75,-1.75,c\n2.0,1003.125,2.50,d\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
T = [-0.5, 0.5, 0.5, 2.0]
Y = [[1000.5, 1.25], [1001.25, np.nan], [1002.75, -1.75], [1003.125, 2.5]]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return bdfault.read_log(path, **{"time": "time", "measure": ["höhe", "speed"]} | options)

    return read


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "decomposed accents": CLEAN.replace("ö", "o\u0308"),
    "decimal commas": GERMAN,
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "semicolons": CLEAN.replace(",", ";"),
    "excel's unicode text": GERMAN.replace(";", "\t").replace("\n", "\r\n").encode("utf-16"),
    "spaces": "# " + CLEAN.replace(",,", ",nan,").replace(",", "   "),
    "old mac": CLEAN.replace("\n", "\r"),
    "title": "Flight 7: time höhe speed\nTime,12:30\nsep=,\n\n" + CLEAN,
    "comment that lists columns": "# speed,höhe,time\n" + CLEAN,
    "comment among data": CLEAN.replace("2.0,", "# stage 2, lit\n2.0,"),
    "hash header": "# " + CLEAN,
    "hash column": "#," + CLEAN.replace("\n", "\n7,")[:-2],
    "units": CLEAN.replace("note\n", "note\ns,m,m/s,\n"),
    "padding": CLEAN.replace(",", " , "),
    "case": CLEAN.upper(),
    "empty rows": CLEAN.replace("\n", "\n\n , ,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": CLEAN.replace("\n", ",\n").replace("note,", "note"),
    "no last line end": CLEAN.strip(),
    "line break in a cell": CLEAN.replace(",b", ',"b\nmore"'),
    "minus sign": CLEAN.replace("-", "−"),
    "not available": CLEAN.replace(",,", ",N/A,"),
}


@pytest.mark.parametrize("name", SAME)
def test_gives_the_clean_files_result(read, name):
    log = read(SAME[name])
    assert_array_equal(log.t, T)
    assert_array_equal(log.y, Y)


REFUSED = {
    "backward": (CLEAN.replace("2.0,", "0.25,"), "line 5: time runs backward, to 0.25 s before line 4"),
    "text": ("title\n\n" + CLEAN.replace("1002.75", "ERR"), "line 6: 'ERR' in column 'höhe' is not a number"),
    "underscore": (CLEAN.replace("1002.75", "1_002"), "line 4: '1_002'"),
    "infinity": (CLEAN.replace("1002.75", "inf"), "line 4: 'inf'.* infinite"),
    "spreadsheet error": (CLEAN.replace("2.0,", "#REF!,"), "line 5: '#REF!'"),
    "no time": (CLEAN.replace("2.0,", ","), "line 5 has no time"),
    "short row": (CLEAN.replace(",,b", ""), "line 3 has 2 cells"),
    "commas twice over": (CLEAN.replace(".", ","), "line 2 has 7 cells.*semicolons"),
    "open quote": (CLEAN.replace(",b", ',"b'), "line 3 opens a quotation mark"),
    "two marks": (GERMAN.replace("1001,25", "1.001"), "line 2.*comma.*line 3.*point.*--decimal"),
    "thousands": (GERMAN.replace("1000,5", "1.000,5"), "line 2.*thousands.*--decimal comma"),
    "perhaps thousands": ('time,höhe,speed\n0,"1,120",1\n1,963,2\n', "line 2.*ambiguous"),
    "perhaps german thousands": ("time;höhe;speed\n0;1.120;1\n1;963;2\n", "line 2.*ambiguous"),
    "local date": ("time,höhe,speed\n01/02/2024,1,1\n", "line 2.*--date-order"),
    "zone on some dates": ("time,höhe,speed\n2024-01-01T00:00Z,1,1\n2024-01-02,1,1\n", "line 3.*time zone"),
    "same name twice": (CLEAN.replace("note", "speed"), "columns 3 and 4"),
    "misspelt": (CLEAN.replace("speed", "sped"), "no column 'speed'.*Did you mean 'sped'"),
    "misspelt time": ("a title\n" + CLEAN.replace("time", "time_s"), "no time column.*Did you mean 'time_s'"),
    "no header": (CLEAN.partition("\n")[2], "no header"),
    "only a header": (CLEAN.partition("\n")[0], "no rows"),
    "empty column": ("time,höhe,speed\n0,1,\n1,2,\n", "'speed' has no numbers"),
    "empty": ("", "is empty"),
    "workbook": (b"PK\x03\x04" + bytes(99), "spreadsheet"),
    "binary": (bytes(200), "binary"),
    "endless line": ("x" * 200_000, "line 1 has more than 100,000 characters"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_is_refused_with_the_cause(read, name):
    content, message = REFUSED[name]
    with pytest.raises(ValueError, match=message):
        read(content)


def test_the_decimal_mark_settles_thousands(read):
    text = "time;höhe;speed\n0;1.120;1\n1;963;2\n"
    assert read(text, decimal="comma").y[0, 0] == 1120
    assert read(text, decimal="point").y[0, 0] == 1.12
    assert_array_equal(read(GERMAN.replace("100", "1\xa000"), decimal="comma").y, Y)
    with pytest.raises(ValueError, match=r"line 2.*not a number with a decimal comma"):
        read(CLEAN, decimal="comma")


def test_a_code_page_is_asked_for_only_when_a_name_needs_it(read):
    content = CLEAN.replace("höhe", "высота").encode("cp1251")
    assert read(content, measure="speed").y[0, 0] == 1.25
    with pytest.raises(ValueError, match="--encoding"):
        read(content, measure="высота")
    assert read(content, measure="высота", encoding="cp1251").y[0, 0] == 1000.5


def test_a_last_number_that_may_have_lost_digits_is_reported(read):
    with pytest.warns(UserWarning, match="line 3 has no line end and may be cut off"):
        read("time,höhe,speed\n0,1,101.5\n1,2,10")


def test_dates_count_from_the_first_and_across_a_change_of_zone(read):
    log = read("time,höhe,speed\n2024-03-31T01:59:59.75+01:00,1,1\n2024-03-31 03:00:00+02:00,2,2\n")
    assert_array_equal(log.t, [0, 0.25])
    assert log.origin == datetime(2024, 3, 31, 0, 59, 59, 750_000, UTC)


@pytest.mark.parametrize(
    ("title", "stamps", "unit"),
    [
        ("time (ms)", ("0", "1000"), "ms"),
        ("TimeUS", ("0", "1000000"), "us"),
        ("stamp", ("1700000000000", "1700000001000"), "ms"),
        ("date", ("45352.4166666667", "45352.4166782407"), "d"),
    ],
)
def test_times_that_seem_not_to_be_seconds_are_pointed_out(read, title, stamps, unit):
    text = f"{title},höhe,speed\n{stamps[0]},1,1\n{stamps[1]},2,2\n"
    with pytest.warns(UserWarning, match=f"--time-unit {unit},"):
        read(text, time=title)
    assert_allclose(np.diff(read(text, time=title, time_unit=unit).t), 1, rtol=1e-4)


def test_lines_are_counted_across_batches(read, monkeypatch):
    monkeypatch.setattr(delimited, "_BATCH", 2)
    assert_array_equal(read(SAME["units"]).y, Y)
    with pytest.raises(ValueError, match="line 4: time runs backward"):
        read(CLEAN.replace("0.5,1002", "0.4,1002"))


def test_limits(read, monkeypatch, tmp_path):
    monkeypatch.setattr(delimited, "MOST_ROWS", 3)
    with pytest.raises(ValueError, match="rows, which is the limit"):
        read(CLEAN)
    monkeypatch.setattr(delimited, "MOST_BYTES", 10)
    with pytest.raises(ValueError, match="above the limit"):
        read(CLEAN)
    for path, message in ((tmp_path, "is a folder"), (tmp_path / "absent.csv", "cannot read")):
        with pytest.raises(ValueError, match=message):
            bdfault.read_log(path, time="t", measure="y")


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    values=st.lists(st.none() | st.floats(-1e30, 1e30), max_size=12),
    note=st.text(st.characters(codec="utf-8", exclude_characters="\r\n"), max_size=8),
    separator=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_the_csv_module_writes_is_read_back(tmp_path_factory, values, note, separator, mark, encoding, quoting):
    values, text = [0.5, *values], io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting)
    writer.writerow(["t", "note", "y"])
    writer.writerows([i, note, "" if v is None else repr(v).replace(".", mark)] for i, v in enumerate(values))
    path = tmp_path_factory.getbasetemp() / "written.csv"
    path.write_bytes(text.getvalue().encode(encoding))
    assert_array_equal(bdfault.read_log(path, time="t", measure="y").y[:, 0], np.array(values, dtype=float))
