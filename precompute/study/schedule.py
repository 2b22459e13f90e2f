"""Comfort bounds, references and prices for a simulation: a table with a row a step, or a weekly one."""

import contextlib
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from online.design import Design
from online.design.plant import Array, Plant
from online.errors import InputError
from online.guarantee.schedule import foresight
from online.policy.situation import OUTWARD
from online.storage.files import PathLike
from online.weekly.schedule import WeeklySchedule, refuse_unusable, usual_columns
from precompute.errors import LogError
from precompute.logs import LogOptions, read_log
from precompute.logs.header import PREVIEW_ROWS, positions_of
from precompute.logs.sheets import sheets_in
from precompute.logs.spacing import SAME_SAMPLE_TIME, spell_duration
from precompute.study.scenario import Scenario, given_rows, windows, with_known

A_MONDAY = datetime(2027, 1, 11)


class Weeks(NamedTuple):
    """A weekly schedule, and the time of the first step if the user chose it."""

    table: WeeklySchedule
    start: datetime | None


Schedule = dict[str, Array] | Weeks
"""A dict holds rows for some of the `SCHEDULED` fields of a `Scenario`."""

_LOOKS_SCHEDULED = re.compile(r"[_ ](lower|upper|reference|price)\s*([(\[].*)?$", re.IGNORECASE)


def schedule_from(
    design: Design,
    given: PathLike | WeeklySchedule | Mapping[str, ArrayLike] | None,
    start_time: datetime | None = None,
    options: LogOptions | None = None,
) -> Schedule:
    """A schedule from any of its forms. A file is weekly if its name ends in .toml."""
    if isinstance(given, str | os.PathLike) and Path(given).suffix.lower() == ".toml":
        given = WeeklySchedule.from_file(design, given)
    if isinstance(given, WeeklySchedule):
        return Weeks(given, start_time)
    if start_time is not None:
        raise InputError("A start time places a weekly schedule. Give one, as a .toml file, or leave it out.")
    if isinstance(given, str | os.PathLike):
        return read_schedule(design, given, options or LogOptions())
    if not isinstance(given, Mapping | None):
        raise InputError(
            "schedule is neither a path, a WeeklySchedule nor a dict of rows. Give one of those."
        )
    usual, rows = usual_columns(design), {}
    for key, value in (given or {}).items():
        if key not in usual:
            raise InputError(f"schedule holds {key!r}. Choose from {', '.join(usual)}.")
        rows[key] = given_rows(key, value, tuple(usual[key]), OUTWARD[key] * np.inf if key in OUTWARD else 0)
    return rows


def read_schedule(design: Design, path: PathLike, options: LogOptions) -> dict[str, Array]:
    """A table's columns such as STATE_lower and INPUT_price.

    A signal with no column keeps the design's value.
    """
    usual = usual_columns(design)
    possible = [name for names in usual.values() for name in names]
    columns = _read(design.plant, path, _present(path, possible, options), options)
    schedules = {
        key: np.column_stack(np.broadcast_arrays(*(columns.get(name, value) for name, value in own.items())))
        for key, own in usual.items()
        if own.keys() & columns.keys()
    }
    try:
        for key, rows in schedules.items():
            refuse_unusable(design, key, rows, " at step {}")
    except InputError as error:
        raise LogError(f"{path}: {error}") from None
    return schedules


def scheduled(design: Design, scenario: Scenario, schedule: Schedule) -> Scenario:
    """The scenario under a schedule. The first row of a table is for time 0, and a short one repeats."""
    count = scenario.steps + foresight(design)
    if not isinstance(schedule, Weeks):
        rows: dict[str, Any] = {key: table[np.arange(count) % len(table)] for key, table in schedule.items()}
        return replace(scenario, **rows)
    times = _times(schedule, scenario, count)
    weekly: dict[str, Any] = schedule.table.rows_at(times)
    return _foretold(design, replace(scenario, **weekly), schedule.table.known_at(times))


def _times(weeks: Weeks, scenario: Scenario, count: int) -> Array:
    """The POSIX time of each step: by the given start, else by the log's clock, else from a Monday."""
    table, clock = weeks.table, scenario.clock
    if weeks.start is not None or clock is None:
        if weeks.start is None and scenario.recorded:
            raise InputError(
                "The weekly schedule needs the date and time of the first step, and the data has no dates. "
                "Give a start time, as in --start-time 2027-01-04T00:00."
            )
        return table.times(weeks.start or A_MONDAY, count)
    seconds = clock.seconds
    if not clock.zoned:
        walls = (
            datetime.fromtimestamp(second, UTC).replace(tzinfo=table.zone) for second in seconds.tolist()
        )
        seconds = np.array([wall.timestamp() for wall in walls])
    return np.concatenate([seconds[:-1], table.times(float(seconds[-1]), count - len(seconds) + 1)])


def _foretold(design: Design, scenario: Scenario, signals: dict[str, Array]) -> Scenario:
    """The scenario with scheduled known signals. They are the forecast, and replace any that were drawn."""
    if not signals:
        return scenario
    T, horizon = scenario.steps, design.settings.horizon
    columns, rows = list(map(design.plant.known.names.index, signals)), np.column_stack([*signals.values()])
    forecast = np.repeat(scenario.known[:, None], horizon, axis=1)
    forecast[:, :, columns] = windows(rows, T, horizon)
    if scenario.recorded:
        forecast[:, 0] = scenario.known
        return replace(scenario, forecast=forecast)
    return replace(with_known(design, scenario, forecast[:, 0]), forecast=forecast)


def _present(path: PathLike, possible: list[str], options: LogOptions) -> list[str]:
    """Those of the possible columns that the file has. One that only looks like them is a slip."""
    try:
        sheets = sheets_in(Path(path).read_bytes(), options)
    except OSError as error:
        raise LogError(f"{path}: cannot read it ({error.strerror or error}). Check the path.") from error
    except LogError as error:
        raise LogError(f"{path}: {error}") from error
    headers: list[list[str]] = [[]]
    for sheet in sheets:
        with contextlib.suppress(LogError):  # a wrong separator or code page; read_log reports a true fault
            headers += (
                row for row in islice(sheet.rows(), PREVIEW_ROWS) if any(map(_LOOKS_SCHEDULED.search, row))
            )
    header = max(headers, key=lambda row: (sum(bool(positions_of(name, row)) for name in possible), len(row)))
    found = {name: at for name in possible if (at := positions_of(name, header))}
    used = {position for at in found.values() for position in at}
    stray = [cell for i, cell in enumerate(header) if i not in used and _LOOKS_SCHEDULED.search(cell)]
    if stray or not found:
        cause = f"the column {stray[0].strip()} fits no signal" if stray else "no column holds a schedule"
        raise LogError(f"{path}: {cause}. Name the columns from these: {', '.join(possible)}.")
    return list(found)


def _read(plant: Plant, path: PathLike, names: list[str], options: LogOptions) -> dict[str, Array]:
    """The named columns, which must be whole and one sample apart."""
    log = read_log(path, names, options=options)
    own, wanted = log.sample_time, plant.sample_time
    if own and wanted and abs(own - wanted) > SAME_SAMPLE_TIME * wanted:
        raise LogError(
            f"{path}: its rows are {spell_duration(own)} apart, but the model's sample time is "
            f"{spell_duration(wanted)}. Give a row for each step."
        )
    if np.isnan(log.values).any():
        row, column = np.argwhere(np.isnan(log.values))[0]
        raise LogError(
            f"{path}: {names[column]} has no finite number at step {row}. Fill in every cell; "
            "for no bound, give one that is far away."
        )
    if log.dropped:
        raise LogError(f"{path}: there is a gap in time after step {log.follows.argmin()}. Fill it in.")
    return dict(zip(names, log.values.T, strict=True))
