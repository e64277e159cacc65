from pathlib import Path

import pytest

from seesep.errors import InputError, SeesepWarning
from seesep.media.tables import read_numbers, read_rows
from seesep.media.text import is_clutter, printable, read_json

TABLE = "0.5,-1.25\n1.5,2e1\n"
EUROPEAN = "0,5;-1,25\n1,5;2e1\n"
FORMS = {
    "plain": TABLE.encode(),
    "mark": TABLE.encode("utf-8-sig"),
    "utf-16": TABLE.encode("utf-16"),
    "utf-16 with no mark": TABLE.encode("utf-16-be"),
    "utf-32": TABLE.encode("utf-32"),
    "crlf": TABLE.replace("\n", "\r\n").encode(),
    "cr": TABLE.replace("\n", "\r").encode(),
    "semicolons": EUROPEAN.encode(),
    "tabs": EUROPEAN.replace(";", "\t").encode("utf-16"),
    "spaces": EUROPEAN.replace(";", "   ").encode(),
    "quoted commas": b'"0,5","-1,25"\n"1,5","2e1"\n',
    "hint": f'"sep=;"\n{EUROPEAN}'.encode(),
    "title": f"Take 2; bow, violin\ntime,speed\n{TABLE}".encode(),
    "empty rows and cells": b",,\n0.5, -1.25,\n\n,,\n1.5, 2e1,\n",
    "comments": b"#time,speed\n0.5,-1.25\n# a pause\n1.5,2e1\n",
    "minus sign": TABLE.replace("-", "\u2212").encode(),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "table.csv").write_bytes(content)
        return tmp_path / "table.csv"

    return save


@pytest.mark.parametrize("form", FORMS)
def test_a_table_reads_the_same_however_it_was_saved(saved, form):
    assert read_numbers(saved(FORMS[form]), 2) == [[0.5, -1.25], [1.5, 20.0]]


def test_a_title_does_not_outvote_a_single_row(saved):
    assert read_numbers(saved(b"bow, violin\n0,5;1\n"), 2) == [[0.5, 1]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"1,2\n#N/A,3\n", "line 2: '#N/A' is not a finite number"),
        (b"#DIV/0!,3\n1,2\n", "line 1: '#DIV/0!' is not"),
        (b"1;2\n#NV;3\n", "line 2: '#NV' is not"),
        (b"time,speed\n0,NaN\n1,2\n", "line 2: 'NaN' is not"),
        (b"1,2\n3,1e999\n", "line 2: '1e999' is not"),
        (b"1,2\n\n3\n4,5\n", "line 3 has 1 values, not 2"),
        (b"0.5,44O\n1,2\n", "line 1: '44O' is not"),
        (b"time,speed\nO.5,440\n1,2\n", "line 2: 'O.5' is not"),
        (b"0.5 44O.0 x\n1 2\n", "line 1 has 3 values"),
        (b"n/a,0\n1,2\n", "line 1: 'n/a' is not"),
        (b"0,n/a\n1,2\n", "line 1: 'n/a' is not"),
        (b'1,"1,250"\n2,980\n', "line 1: '1,250' may be 1250 or 1.250"),
        (b"1,2\n2,3\n3,5\n4,7\n10,17\n", "line 5 is the sum of the lines above"),
        (b"time,speed\n", "has no row of numbers"),
        ("1,2\nFlöte\n".encode("cp1252"), "line 2 is not UTF-8"),
        (b"PK\3\4\0\0", "is not a text file"),
        (b"1 2\n3 " + b"4" * 200_000 + b"x\n", "line 2: '4444"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_nothing_is_misread_in_silence(saved, content, cause):
    with pytest.raises(InputError, match=f"table.csv: {cause}"):
        read_numbers(saved(content), 2)


@pytest.mark.parametrize(
    ("content", "second"),
    [
        (b'0.5,"1,250"\n1,"1,310"\n', [1250, 1310]),
        (b'1,"1,250"\n2,"1,310,000"\n', [1250, 1_310_000]),
        (b'1,"1,250.5"\n2,3\n', [1250.5, 3]),
        (b"0,5;1,250\n1;1.310\n", [1.25, 1310]),
        (b"1;1.250,5\n2;1,250\n", [1250.5, 1.25]),
        (b"0.5;1,250\n1;0,310\n", [1.25, 0.31]),
        (b"1,1.250\n2,1.310\n", [1.25, 1.31]),
        (b"Gain;0,5\ntime;speed\n0.00;1.250\n0.01;2.500\n", [1.25, 2.5]),
        (b"Take 1\n2024-05-01 12:00\n1 2\n", [2]),
    ],
)
def test_thousands_are_told_from_decimals_by_the_other_numbers(saved, content, second):
    assert [row[1] for row in read_numbers(saved(content), 2)] == second


def test_rows_of_totals_are_no_data(saved):
    with pytest.warns(SeesepWarning, match="holds totals"):
        assert read_numbers(saved(b"1,2\n2,3\nTotal,5\nAverage:,2.5\n"), 2) == [[1, 2], [2, 3]]


def test_a_signed_value_that_is_a_sum_by_chance_is_kept(saved):
    with pytest.warns(SeesepWarning, match="if it is a total"):
        assert len(read_numbers(saved(b"1\n2\n-1\n-1\n1\n"), 1)) == 5


def test_names_stay_as_they_are(saved):
    rows = read_rows(saved('file,label\n"a, b.mp4",二胡\n#1 hit.mp4,007\n'.encode()))
    assert rows[1:] == [(2, ["a, b.mp4", "二胡"]), (3, ["#1 hit.mp4", "007"])]


def test_json(saved):
    assert read_json(saved('{"é": 1}\r\n'.encode("utf-16"))) == {"é": 1}
    for content, cause in ((b"{\n,}", "line 2"), (b"[" * 100_000, "nested"), (b"1" * 5000, "huge")):
        with pytest.raises(InputError, match=cause):
            read_json(saved(content))


def test_clutter_and_unprintable_names():
    assert all(is_clutter(Path(name)) for name in ("._a.mp4", "Desktop.ini", "~$a.csv", "__MACOSX"))
    assert not is_clutter(Path("_a.mp4"))
    assert printable("caf\udce9 二") == "caf? 二"
