"""From a weekly table to the rows that a step is given."""

import math
from collections.abc import Mapping
from datetime import datetime
from numbers import Real
from typing import Any, Self

import numpy as np

from online.design import Design
from online.design.plant import Array
from online.errors import InputError
from online.guarantee.schedule import foresight, refuse_narrower
from online.policy.situation import OUTWARD, refuse_unplanned, usual_outlook
from online.storage.files import PathLike
from online.storage.toml_file import load_tables, read_text
from online.weekly.calendar import DAY, QUARTER, Holidays, Period, Whole, read_zone, wall_clock

SCHEDULED = ("lower", "upper", "reference", "price", "state_price", "preferred_lower", "preferred_upper")
_KEYS = ("time_zone", "holidays", "otherwise", "period")
_LONGEST = 200 * 365 * DAY  # seconds that one call may cover
_YEARS = (1900, 9000)
_HUGE = 1e20  # as for the arguments of a step
_ON_TIME = 1e-3  # seconds: a sample that rounding puts this much before an edge is on it


def usual_columns(design: Design) -> dict[str, dict[str, float]]:
    """For each scheduled keyword of a step, the names of its columns and the design's own values."""
    plant, usual = design.plant, usual_outlook(design)._asdict()
    names = dict.fromkeys(SCHEDULED, plant.states.names[: plant.measured]) | {"price": plant.inputs.names}
    usual |= {"lower": plant.states.lower[None], "upper": plant.states.upper[None]}  # not drawn in by noise
    return {
        key: {f"{name}_{key}": value for name, value in zip(names[key], usual[key][0].tolist(), strict=False)}
        for key in SCHEDULED
    }


def refuse_unusable(design: Design, key: str, rows: Array, place: str = "") -> None:
    """Refuse a bound that is narrower than the design's, or a preferred one that the design lacks."""
    if key in ("lower", "upper"):
        refuse_narrower(design.plant, key, rows, place)
    elif key.startswith("preferred"):
        refuse_unplanned(design.plant.states.names, key, rows, getattr(usual_outlook(design), key)[0])


class WeeklySchedule:
    """Comfort bounds, references, prices and known signals by weekday and time of day.

    `table` holds the keys of a schedule file. Pass `rows(now)` to each step:

        controller.step(x, known, **schedule.rows(now))
    """

    def __init__(self, design: Design, table: Mapping[str, Any]) -> None:
        if not isinstance(table, Mapping):
            raise InputError("the schedule is not a table. For a path, use WeeklySchedule.from_file.")
        if stray := [key for key in table if key not in _KEYS]:
            raise InputError(
                f"{stray[0]!r} is not a key of a schedule. Those are {', '.join(_KEYS)}; "
                "values stand under [otherwise] or a [[period]]."
            )
        if design.plant.sample_time is None:
            raise InputError(
                "a weekly schedule needs the time of each step, and the design has no sample time. "
                "Add sample_time under [model] and run `dadmpc sets` again."
            )
        self._design, self._sample_time = design, design.plant.sample_time
        self._columns, self._foresight = usual_columns(design), foresight(design)
        self._usual = {name: value for names in self._columns.values() for name, value in names.items()}
        self.zone = read_zone(table.get("time_zone"))
        self._holidays = Holidays.read(table.get("holidays", []))
        otherwise = self._read_period("[otherwise]", table.get("otherwise", {}), timed=False)
        periods = table.get("period", [])
        if not isinstance(periods, list):
            raise InputError(
                "period is not a list of tables. Begin each with [[period]], in double brackets."
            )
        self._periods = [otherwise, *(self._read_period(f"period {i}", p) for i, p in enumerate(periods, 1))]
        self._given = {name for _, values in self._periods for name in values}
        if not self._given:
            raise InputError(f"the schedule sets nothing. Give some of these: {', '.join(self._names())}.")
        self.known_names = tuple(name for name in design.plant.known.names if name in self._given)
        if missing := [name for name in self.known_names if name not in otherwise[1]]:
            raise InputError(f"{missing[0]} has no value outside its periods. Give one under [otherwise].")

    @classmethod
    def from_file(cls, design: Design, path: PathLike) -> Self:
        """The schedule in a TOML file."""
        table = load_tables(read_text(path, "schedule"), path)
        try:
            return cls(design, table)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def rows(self, start: datetime | float, count: int | None = None) -> dict[str, Array]:
        """The keywords of a step that the schedule sets, each with a row a step from `start`.

        `start` is a POSIX time or a datetime; one with no zone is on the schedule's clock. By default
        there are as many rows as a step can use. A bound or reference is that of the sample's instant,
        and a price is the mean over the step that follows it.
        """
        return self.rows_at(self.times(start, count))

    def known(self, start: datetime | float, count: int | None = None) -> dict[str, Array]:
        """For each of `known_names`, its mean over each step from `start`."""
        return self.known_at(self.times(start, count))

    def times(self, start: datetime | float, count: int | None = None) -> Array:
        """The POSIX times of so many samples from `start`."""
        if isinstance(start, datetime):
            start = start.replace(tzinfo=start.tzinfo or self.zone).timestamp()
        first, last = ((year - 1970) * 365.25 * DAY for year in _YEARS)
        if not isinstance(start, Real) or not first < float(start) < last:
            raise InputError(f"The start is {start!r}. Give a datetime, or seconds since 1970.")
        count = self._foresight if count is None else count
        if not 0 < count * self._sample_time <= _LONGEST:
            raise InputError(
                f"The schedule was asked for {count} steps. Ask for one, up to 200 years of them."
            )
        return float(start) + self._sample_time * np.arange(count)

    def rows_at(self, times: Array) -> dict[str, Array]:
        """`rows` for any POSIX times."""
        wanted = {key: list(names) for key, names in self._columns.items() if self._given & names.keys()}
        values = self._at([name for names in wanted.values() for name in names], times)
        return {key: np.column_stack([values[name] for name in names]) for key, names in wanted.items()}

    def known_at(self, times: Array) -> dict[str, Array]:
        """`known` for any POSIX times."""
        return self._at(list(self.known_names), times)

    def _at(self, names: list[str], times: Array) -> dict[str, Array]:
        """The named values. They are constant on cells of time whose length divides every edge."""
        cell = math.gcd(
            QUARTER, *(edge for period, _ in self._periods for edge in (period.begin, period.end))
        )
        first = ((times + _ON_TIME) // cell).astype(int)
        last = np.maximum(((times + self._sample_time - _ON_TIME) // cell).astype(int), first)
        begins = np.cumsum(last - first + 1) - (last - first + 1)
        step = np.repeat(np.arange(len(times)), last - first + 1)
        edges = cell * (first[step] + np.arange(len(step)) - begins[step])
        shares = np.minimum(edges + cell - times[step], self._sample_time) - (edges - times[step]).clip(0)
        result = {}
        for name, values in self._in_cells(names, edges).items():
            result[name] = values[begins]
            if name in self._columns["price"] or name in self.known_names:
                # As changes from the first value, so that a constant comes back to the last bit.
                changes = np.add.reduceat(shares * (values - values[begins][step]), begins)
                result[name] = np.clip(
                    values[begins] + changes / self._sample_time, values.min(), values.max()
                )
        return result

    def _in_cells(self, names: list[str], instants: Whole) -> dict[str, Array]:
        days, seconds = np.divmod(wall_clock(instants, self.zone), DAY)
        today, yesterday = self._holidays.kinds(days), self._holidays.kinds(days - 1)
        values = {name: np.full(len(instants), self._usual.get(name, 0.0)) for name in names}
        for period, given in self._periods:
            covered = period.covers(today, yesterday, seconds)
            for name in given.keys() & values.keys():
                values[name][covered] = given[name]
        return values

    def _names(self) -> list[str]:
        return [*self._usual, *self._design.plant.known.names]

    def _read_period(self, place: str, table: Any, timed: bool = True) -> tuple[Period, dict[str, float]]:
        try:
            if not isinstance(table, Mapping):
                raise InputError("it is not a table. Write a line such as Room_lower = 21 for each value.")
            values = dict(table)
            when = [values.pop(key, None) if timed else None for key in ("days", "hours")]
            return Period.read(*when), {name: self._number(name, value) for name, value in values.items()}
        except InputError as error:
            raise InputError(f"in {place}, {error}") from None

    def _number(self, name: str, value: Any) -> float:
        if name not in self._names():
            raise InputError(f"{name!r} fits no signal. Choose from days, hours, {', '.join(self._names())}.")
        key = next((key for key, names in self._columns.items() if name in names), "")
        wider = OUTWARD.get(key, 0)
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not is_number or not (abs(value) < _HUGE or value == wider * math.inf):
            raise InputError(f"{name} is not a finite number. Write one with no quotes and no unit.")
        if wider:
            row = [*(self._columns[key] | {name: value}).values()]
            refuse_unusable(self._design, key, np.array([row], float))
        known = self._design.plant.known
        if name in known.names:
            low, high = known.extent[:, known.names.index(name)]
            if not low <= value <= high:
                raise InputError(
                    f"{name} is {value:g}, outside {low:g} to {high:g}. Mend it, or widen [known]."
                )
        return float(value)
