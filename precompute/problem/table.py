"""One table of a problem file, whose values come out typed and shaped, or not at all."""

import difflib
import reprlib
from dataclasses import fields
from typing import Any

import numpy as np

from online.design.plant import Array
from online.design.settings import Settings
from precompute.errors import ProblemError

_REGION = ("names", "lower", "upper", "H", "h")
LAGS = ("A_lags", "B_lags", "E_lags", "G_lags")
CORNERS = ("A_corners", "B_corners", "input_gain")
PREFERRED = ("preferred_lower", "preferred_upper")
KEYS = {
    "model": ("A", "B", "E", "G", "c", "C", *LAGS, *CORNERS, "sample_time", "continuous"),
    "states": (*_REGION, "hard_lower", "hard_upper", "noise", "setback_lower", "setback_upper", *PREFERRED),
    "inputs": (*_REGION, "rate", "set_point_of"),
    "set_points": ("lower", "upper", "step", "lead"),
    "mixed": ("Hx", "Hu", "h"),
    "known": _REGION,
    "disturbance": (*_REGION, "from_log", "measured"),
    "cost": ("Q", "R", "reference", "price", "state_price", "S", "input_reference", "terminal", "efficiency"),
    "controller": tuple(field.name for field in fields(Settings)),
    "backup": ("raises", "lowers", "gain", "integral_time", "start", "aim"),
    "sets": ("count", "method"),
    "calibration": ("log", "rows", "resample", "estimator", "format"),
}

_LARGEST = 1e20  # the solvers take a number from here on for infinity


class Table:
    """The keys and values under one heading. Every refusal names the file, the table and the key."""

    def __init__(self, source: str, heading: str, values: dict[str, Any], keys: tuple[str, ...]) -> None:
        self.source, self.heading, self.values = source, heading, values
        for key in values:
            if key not in keys:
                raise self.error(f"{key} is not a known {'key' if heading else 'table'}. {_hint(key, keys)}")

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def error(self, message: str) -> ProblemError:
        place = f"[{self.heading}] " if self.heading else ""
        return ProblemError(f"{self.source}: {place}{message}")

    def wrong(self, key: str, remedy: str) -> ProblemError:
        """The refusal of a value that is missing or of the wrong kind."""
        found = reprlib.repr(self.values[key]) if key in self else "missing"
        return self.error(f"{key} is {found}. {remedy}")

    def table(self, key: str, keys: tuple[str, ...]) -> "Table":
        """A table within this one; an empty one if it is absent."""
        heading = f"{self.heading}.{key}".lstrip(".")
        values = self.values.get(key, {})
        if not isinstance(values, dict):
            raise self.wrong(key, f"Write it as a table, under the heading [{heading}].")
        return Table(self.source, heading, values, keys)

    def flag(self, key: str) -> bool:
        value = self.values.get(key, False)
        if not isinstance(value, bool):
            raise self.wrong(key, "Write true or false, with no quotes.")
        return value

    def positive(self, key: str, meaning: str) -> float | None:
        value = self.values.get(key)
        if value is not None and not (_is_number(value) and 0 < value < _LARGEST):
            raise self.wrong(key, f"Give a positive number: {meaning}.")
        return None if value is None else float(value)

    def vector(self, key: str, size: int, each: str, default: float, *, bound: bool = False) -> Array:
        """One number for `each` of `size` things. Only a bound may be infinite."""
        if key not in self:
            return np.full(size, default)
        value = self.values[key]
        vector = self._numbers(key, value if isinstance(value, list) else [value], bound)
        if len(vector) != size:
            hint = " Decimals take a point, as in 0.5." if len(vector) > size else ""
            raise self.error(
                f"{key} has {counted(len(vector), 'number')}. Give {size}: one for each {each}.{hint}"
            )
        return vector

    def matrix(self, key: str, rows: int | None, columns: int | None, layout: str) -> Array:
        """A matrix that must be given. None leaves a size free; `layout` tells the user the shape."""
        if key not in self:
            raise self.wrong(key, f"Give a list of rows, with {layout}.")
        return self._matrix(key, self.values[key], rows, columns, layout)

    def matrices(self, key: str, rows: int, columns: int, layout: str) -> list[Array]:
        """A list of matrices of one shape; an empty list if it is absent."""
        value = self.values.get(key, [])
        if not isinstance(value, list):
            raise self.wrong(key, "Give a list of matrices, as in [[[0.1]], [[0.05]]].")
        return [self._matrix(f"{key}, matrix {i},", M, rows, columns, layout) for i, M in enumerate(value, 1)]

    def _matrix(self, key: str, value: Any, rows: int | None, columns: int | None, layout: str) -> Array:
        value = [[value]] if _is_number(value) else value
        if not (isinstance(value, list) and value and all(isinstance(row, list) and row for row in value)):
            raise self.error(
                f"{key} is {reprlib.repr(value)}. Give a list of rows, each in its own brackets as in "
                f"[[1], [0.7]], with {layout}."
            )
        for i, row in enumerate(value, 1):
            if len(row) != len(value[0]):
                raise self.error(
                    f"{key} has {counted(len(value[0]), 'number')} in row 1 but {len(row)} in row {i}. "
                    "Make the rows equally long. Decimals take a point, as in 0.5."
                )
        matrix = np.array([self._numbers(key, row, bound=False) for row in value])
        m, n = matrix.shape
        if rows not in (None, m) or columns not in (None, n):
            turned = rows in (None, n) and columns in (None, m)
            hint = " It looks transposed: swap its rows and columns." if turned else ""
            needed = " and ".join(counted(k, word) for k, word in ((rows, "row"), (columns, "column")) if k)
            raise self.error(f"{key} is {m} by {n}, but needs {needed}. Give it {layout}.{hint}")
        return matrix

    def _numbers(self, key: str, values: list[Any], bound: bool) -> Array:
        for value in values:
            if not (_is_number(value) and (abs(value) < _LARGEST or (bound and abs(value) == np.inf))):
                remedy = "Give plain numbers, with no quotes or further brackets."
                if _is_number(value):
                    remedy = f"Give finite numbers below {_LARGEST:g}."
                raise self.error(
                    f"{key} holds {reprlib.repr(value)}. {remedy}"
                    + (" For no bound, write inf or -inf." if bound else "")
                )
        return np.array(values, dtype=float)


def counted(number: int, noun: str) -> str:
    """As in "1 row" and "2 rows"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _hint(key: str, keys: tuple[str, ...]) -> str:
    """What was probably meant by a key that is not among `keys`."""
    spellings = {known.lower(): known for known in keys}
    homes = [f"[{heading}]" for heading, known in KEYS.items() if key in known]
    if key == "name" and "names" not in keys:
        return "Move it to the top of the file, above the first heading."
    if key == "D" and "A" in keys:
        return "A measurement comes before the input is chosen, so take it out. [mixed] bounds C x + D u."
    if homes and key.lower() not in spellings:
        return f"Move it under {' or '.join(homes)}."
    close = difflib.get_close_matches(key.lower(), spellings, n=1)
    return f"Did you mean {spellings[close[0]]}?" if close else f"Choose from {', '.join(keys)}."
