"""Encodings, separators, headers and workbooks."""

import gzip
import io
import re

import numpy as np
import openpyxl
import pytest

from precompute.errors import LogError
from precompute.logs import LogOptions, read_log, write_log
from tests.logs.exports import NAMES, VALUES, assert_clean, breaks, hours, read, table, text

ROWS = table()
HEAD, *BODY = ROWS
CLEAN = text(ROWS)

SAME = {
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{f"ends in {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n")},
    **{f"parted by {mark!r}": text(ROWS, mark) for mark in (";", "\t", "|", ", ")},
    "quoted": text([[f'"{cell}"' for cell in row] for row in ROWS]),
    "title": '"Trend" of 3 rooms; north\n\n' + CLEAN,
    "title with the names": "Signals,Room,Heat,,\nsite,north\n" + text([row[::-1] for row in ROWS]),
    "sep line": "sep=;\n" + text(ROWS, ";"),
    "units": [HEAD, ["", "°C", "W/m2"], *BODY],
    "units in names": [["Time (local)", "Room [°C]", "Heat (W)"], *BODY],
    "case and spaces": [[" TIME", "room ", "H eat"], *BODY],
    "commented header": "# " + text([[*row[1:], row[0]] for row in ROWS]),
    "unnamed time": [["", *NAMES], *BODY],
    "empty rows": [HEAD, [], *BODY[:9], [], ["", "", ""], ["  "], *BODY[9:], ["", "", ""]],
    "totals": [*ROWS, [], ["Total", "1", "2"], ["Average", "3", "4"]],
    "two exports joined": text(ROWS[:30]) + "\ufeff" + text([HEAD, *ROWS[25:]]),
    "remarks": [[*row, '"a, b\nc"'] for row in ROWS],
    "remarks left off": [[*HEAD, "Note"], [*BODY[0], "start"], *BODY[1:]],
    "newest first": [HEAD, *BODY[::-1]],
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_reads_as_the_clean_file(tmp_path, content):
    assert_clean(read(tmp_path, content))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Büro °C", "cp1252"), ("Łódź", "cp1250"), ("Комната", "cp1251"), ("室温", "cp932")],
)
def test_the_wanted_name_settles_the_code_page(tmp_path, name, encoding):
    assert_clean(read(tmp_path, CLEAN.replace("Room", name).encode(encoding), [name, "Heat"]))


def test_a_rare_code_page_takes_the_option(tmp_path):
    content = CLEAN.replace("Room", "Комната").encode("koi8-r")
    with pytest.raises(LogError, match="--encoding"):
        read(tmp_path, content, ["Комната", "Heat"])
    assert_clean(read(tmp_path, content, ["Комната", "Heat"], encoding="koi8-r"))


REFUSED = {
    "the file is empty": " \n",
    "no rows of data": [HEAD],
    "no column Heat. The columns are Time, Room, Heater. Did you mean Heater?": CLEAN.replace(
        "Heat", "Heater"
    ),
    "no column Room, Heat. The columns are a, b, c.": [["Report"], ["a", "b", "c"], *BODY],
    "no row names the columns": BODY,
    "columns 2 and 4 are both named Room": [[*row, row[1]] for row in ROWS],
    "row 3 has 4 cells, but the header has 3": [HEAD, BODY[0], [BODY[1][0], "20", "5", "0"], *BODY[2:]],
    "row 4 is a second header": [*ROWS[:3], ["Time", "Heat", "Room"], *ROWS[3:]],
    "line 3 cannot be read: a quotation mark": [[*r, '"5 in' if i == 2 else "x"] for i, r in enumerate(ROWS)],
    "no row has a number there": [HEAD, *([*row[:2], ""] for row in BODY)],
    "neither text nor": gzip.compress(CLEAN.encode()),
    "not a whole .xlsx": b"PK\x03\x04 cut off",
    "old or encrypted Excel": b"\xd0\xcf\x11\xe0 and so on",
}


@pytest.mark.parametrize(("message", "content"), REFUSED.items(), ids=REFUSED)
def test_refuses_with_the_cause(tmp_path, message, content):
    with pytest.raises(LogError, match=r"log\.csv: .*" + re.escape(message)):
        read(tmp_path, content)


def test_a_missing_file_and_a_repeated_name(tmp_path):
    with pytest.raises(LogError, match="cannot read it"):
        read_log(tmp_path / "none.csv", NAMES)
    with pytest.raises(LogError, match="Room and room both mean column 2"):
        read(tmp_path, ROWS, ["Room", "room"])


@pytest.mark.parametrize("options", [{"decimal": ";"}, {"encoding": "latin-99"}, {"time_column": 1}])
def test_options_are_checked(options):
    with pytest.raises(LogError, match=next(iter(options))):
        LogOptions(**options)


def test_a_short_row_is_not_trusted(tmp_path):
    rows = [[*row, "7"] for row in ROWS]
    del rows[5][1]  # which would put Heat under Room
    log = read(tmp_path, rows)
    np.testing.assert_array_equal(log.values, np.delete(VALUES, 4, axis=0))
    assert breaks(log) == [3]


def test_without_a_time_column_an_empty_row_is_a_gap(tmp_path):
    rows = [row[1:] for row in ROWS]
    assert_clean(read(tmp_path, [*rows, [], ["Total", "5"]]), None)
    assert_clean(read(tmp_path, text(rows).replace("\n", "\r\r\n"), sample_time=60), 60)
    log = read(tmp_path, [*rows[:5], [], *rows[5:]])
    assert breaks(log) == [3, 4]
    assert "empty cell or row: 2, first from row 5 to row 6" in log.notes[-1]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def test_workbooks(tmp_path):
    cells = [[None, time, *row] for time, row in zip(hours(), VALUES.tolist(), strict=True)]
    cells[6][2] = str(cells[6][2]).replace(".", ",")
    data = [["Export"], [], [None, *HEAD], *cells]
    assert_clean(read(tmp_path, workbook(notes=[["Room", "north"]], data=data)))
    with pytest.raises(LogError, match=r"'may', 'june' all have the columns\. Give --sheet"):
        read(tmp_path, workbook(may=data[:20], june=data))
    assert_clean(read(tmp_path, workbook(may=data[:20], june=data), sheet="june"))


def test_a_workbook_with_date_and_time_apart(tmp_path):
    cells = [[time.date(), time.time(), *row] for time, row in zip(hours(), VALUES.tolist(), strict=True)]
    assert_clean(read(tmp_path, workbook(data=[["Date", *HEAD], *cells])))


def test_written_floats_come_back_to_the_last_bit(tmp_path):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(2500, 2)) * 10.0 ** rng.integers(-300, 300, (2500, 2))
    values[7, 0] = np.nan
    write_log(tmp_path / "out.csv", ["a, b", "é"], values)
    log = read_log(tmp_path / "out.csv", ["a, b", "é"])
    np.testing.assert_array_equal(log.values, values)
    assert breaks(log) == [6, 7]
