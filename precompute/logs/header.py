"""Finding the row that names the columns, and the wanted names in it."""

import contextlib
import difflib
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

from precompute.errors import LogError
from precompute.logs.options import how_to_set
from precompute.logs.sheets import Row, Sheet

PREVIEW_ROWS = 300  # the header must lie within them
LISTED_NAMES = 40
UNIT = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")
STARTS_AS_NUMBER = re.compile(r"\s*[-+−(]?[.,]?\d")


@dataclass(frozen=True)
class Header:
    """The top of the table."""

    sheet: Sheet
    names: Row
    units: Row  # from a row below the names; "" where there is none
    start: int  # how many rows lie above the data
    preview: list[Row]  # the first rows of data

    def sample(self, position: int) -> list[str]:
        """The first cells of a column that are not empty."""
        return [
            row[position].strip() for row in self.preview if "".join(row[position : position + 1]).strip()
        ]


def plain(name: str) -> str:
    """A name without what people vary: case, spaces, underscores and Unicode form."""
    return re.sub(r"[\s_\ufeff]+", "", unicodedata.normalize("NFKC", name).casefold()).lstrip("#")


def positions_of(name: str, names: Row) -> list[int]:
    """The columns that go by `name`: as it is typed, else loosely, else with a unit in brackets."""
    spellings: list[tuple[str, Callable[[str], str]]] = [
        (name, str.strip),
        (plain(name), plain),
        (plain(name), lambda cell: plain(UNIT.sub("", cell))),
    ]
    for wanted, spell in spellings:
        if found := [position for position, cell in enumerate(names) if spell(cell) == wanted]:
            return found
    return []


def find_header(sheets: Sequence[Sheet], columns: Sequence[str]) -> Header:
    """The first reading of the file in which one row names all of `columns`."""
    headers = [header for sheet in sheets if (header := _best_header(sheet, columns))]
    if not headers:
        raise LogError(f"no row names the columns. Put a header with {', '.join(columns)} above the data.")
    header = max(headers, key=lambda header: _score(header.names, columns))
    if _missing(header.names, columns):
        raise LogError(_missing_message(header, columns))
    rivals = [repr(h.sheet.name) for h in headers if h.sheet.name and not _missing(h.names, columns)]
    if len(rivals) > 1:
        raise LogError(f"the sheets {', '.join(rivals)} all have the columns. {how_to_set('sheet', 'NAME')}")
    return header


def locate(header: Header, columns: Sequence[str]) -> list[int]:
    """The one position of each column."""
    positions: list[int] = []
    for name in columns:
        first, *others = positions_of(name, header.names)
        if others:
            raise LogError(f"columns {first + 1} and {others[0] + 1} are both named {name}. Rename one.")
        if first in positions:
            twin = columns[positions.index(first)]
            raise LogError(f"{twin} and {name} both mean column {first + 1}. Name each column once.")
        positions.append(first)
    return positions


def _best_header(sheet: Sheet, columns: Sequence[str]) -> Header | None:
    rows: list[Row] = []
    with contextlib.suppress(LogError):  # if this reading is the right one, the full pass reports it
        rows.extend(islice(sheet.rows(), PREVIEW_ROWS))
    numeric = [sum(1 for cell in row if STARTS_AS_NUMBER.match(cell)) for row in rows]
    # A row of mostly numbers is data, unless the wanted names themselves look like numbers.
    allowed = sum(1 for name in columns if STARTS_AS_NUMBER.match(name))
    scores = {i: _score(row, columns) for i, row in enumerate(rows) if numeric[i] <= allowed + len(row) / 2}
    index = max(scores, key=scores.__getitem__, default=None)
    if index is None or scores[index] == (0, 0):
        return None
    start = index + 1
    while start < len(rows) and not numeric[start]:
        if scores[start][0] == len(columns):  # the names above were only part of a preamble
            index = start
        start += 1
    names = [cell.strip() for cell in rows[index]]
    units = rows[index + 1] if index + 1 < start else []
    return Header(sheet, names, units + [""] * (len(names) - len(units)), start, rows[start:])


def _score(row: Row, columns: Sequence[str]) -> tuple[int, int]:
    """How much a row is like the header: the wanted names in it, then its words."""
    words = {cell.strip() for cell in row if not STARTS_AS_NUMBER.match(cell)} - {""}
    return len(columns) - len(_missing(row, columns)), len(words)


def _missing(row: Row, columns: Sequence[str]) -> list[str]:
    present = {plain(cell) for cell in row} | {plain(UNIT.sub("", cell)) for cell in row}
    return [name for name in columns if plain(name) not in present]


def _missing_message(header: Header, columns: Sequence[str]) -> str:
    missing = _missing(header.names, columns)
    names = [re.sub(r"[\x00-\x1f]", " ", name)[:60] for name in header.names if name]
    listed = ", ".join(names[:LISTED_NAMES]) + (", …" if len(names) > LISTED_NAMES else "")
    message = f"there is no column {', '.join(missing)}. The columns are {listed}."
    if header.sheet.guessed_encoding and not "".join(missing).isascii():
        return f"{message} The file is not Unicode. {how_to_set('encoding', 'NAME')}"
    if close := difflib.get_close_matches(missing[0], [name for name in names if name not in columns], n=1):
        return f"{message} Did you mean {close[0]}?"
    return f"{message} Use those names, or rename the columns."
