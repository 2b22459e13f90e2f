"""A problem file as a whole: its tables, checked against each other."""

import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from online.design import Cost, Thermostats
from online.design.limits import MAX_SETS
from online.design.plant import Plant
from online.design.settings import Settings
from online.errors import InputError
from online.policy.estimator import ESTIMATORS, NEEDS_FIXED_GAINS
from online.storage.files import PathLike
from precompute.errors import LogError
from precompute.logs import LogOptions
from precompute.problem.cost import read_cost, read_terminal
from precompute.problem.loops import StatedBackup, read_backup, read_thermostats
from precompute.problem.plant import derive_plants, read_written
from precompute.problem.regions import is_name
from precompute.problem.table import KEYS, Table, counted
from precompute.problem.text import load_tables, read_text
from precompute.sets.certificate.written import Written

_METHODS = ("auto", "explicit", "implicit", "none")
_DEFAULT_COUNT = 6  # the paper's n_s
_REQUIRED = ("model", "inputs", "disturbance", "cost")


@dataclass(frozen=True, eq=False)
class Problem:
    """What a problem file says. With `from_log`, the plant's W is unbounded until the log is read."""

    name: str
    plant: Plant
    cost: Cost
    settings: Settings
    count: int  # n_s
    method: str
    from_log: float | None
    log: Path | tuple[Path, ...] | None  # several files are joined on time
    rows: tuple[int, int] | None  # the first and last sample of the log to use, counting from 1
    resample: bool
    log_options: LogOptions
    text: str
    source: str  # what messages call the problem
    other_observers: tuple[Plant, ...] = ()  # with `from_log`, the log chooses among these and `plant`
    terminal: str | None = None  # "riccati" or "none", where [cost] says so
    estimator: str = "box"
    backup: StatedBackup | None = None
    thermostats: Thermostats | None = None


def read_problem(path: PathLike) -> Problem:
    """Read and check a problem file. Raises ProblemError with the key and a remedy."""
    return parse_problem(read_text(path), path)


def parse_problem(text: str, path: PathLike) -> Problem:
    """Check a problem's text. `path` names it in messages, and its log is relative to that path."""
    top, tables = _tables(text, path)
    if "name" in top and not is_name(top.values["name"]):
        raise top.wrong("name", 'Give one line of text in quotes, as in "room".')

    count, method = _read_sets(tables["sets"])
    written = read_written(tables, guaranteed=method != "none")
    plant, *other_observers = derive_plants(written, tables)
    calibration = tables["calibration"]
    estimator = _read_estimator(calibration)
    thermostats = read_thermostats(tables["inputs"], tables["set_points"], plant)
    return Problem(
        name=top.values.get("name") or _name_from(Path(path)),
        plant=plant,
        cost=read_cost(tables["cost"], tables["states"], plant),
        settings=_read_settings(tables["controller"], plant, estimator),
        count=count,
        method=method,
        from_log=written.from_log,
        log=_read_log(calibration, Path(path).parent),
        rows=_read_rows(calibration),
        resample=calibration.flag("resample"),
        log_options=_read_log_options(calibration),
        text=text,
        source=str(path),
        other_observers=tuple(other_observers),
        terminal=read_terminal(tables["cost"]),
        estimator=estimator,
        backup=read_backup(tables["backup"], plant, thermostats),
        thermostats=thermostats,
    )


def parse_written(text: str, path: PathLike) -> Written:
    """What a problem's text says of the true plant. No observer is chosen, and no log is read."""
    tables = _tables(text, path)[1]
    return read_written(tables, guaranteed=_read_sets(tables["sets"])[1] != "none")


def _tables(text: str, path: PathLike) -> tuple[Table, dict[str, Table]]:
    top = Table(str(path), "", load_tables(text, path), ("name", *KEYS))
    for heading in _REQUIRED:
        if heading not in top:
            raise top.error(f"[{heading}] is missing. Add it; `dadmpc init` writes a file that shows how.")
    return top, {heading: top.table(heading, keys) for heading, keys in KEYS.items()}


def _read_sets(table: Table) -> tuple[int, str]:
    count, method = table.values.get("count", _DEFAULT_COUNT), table.values.get("method", "auto")
    if type(count) is not int or not 1 <= count <= MAX_SETS:
        raise table.wrong("count", f"Give a whole number from 1 to {MAX_SETS}, with no quotes.")
    if method not in _METHODS:
        raise table.wrong("method", "Choose from " + ", ".join(f'"{name}"' for name in _METHODS) + ".")
    return count, method


def _read_estimator(table: Table) -> str:
    estimator = table.values.get("estimator", "box")
    if estimator not in ESTIMATORS:
        raise table.wrong("estimator", "Choose from " + ", ".join(f'"{name}"' for name in ESTIMATORS) + ".")
    return estimator


def _read_settings(table: Table, plant: Plant, estimator: str) -> Settings:
    needs: dict[str, Any] = {"gains": "fixed"} if estimator == "ellipsoid" else {}
    try:
        settings = Settings(**needs | table.values)
    except InputError as error:
        raise table.error(str(error)) from error
    if needs and settings.gains == "free":
        raise table.error(NEEDS_FIXED_GAINS)
    weights, needed = settings.slack_weight, plant.measured + len(plant.states.h)
    if isinstance(weights, tuple) and len(weights) != needed:
        raise table.error(
            f"slack_weight has {counted(len(weights), 'number')}. Give one without brackets, "
            f"or a list of {needed}: one for each state, then one for each row of H with a finite h."
        )
    return settings


def _name_from(path: Path) -> str:
    """The file's name, less what a name may not hold."""
    return "".join(letter if is_name(f"a{letter}") else "_" for letter in path.stem).strip() or "problem"


def _read_log(table: Table, folder: Path) -> Path | tuple[Path, ...] | None:
    log = table.values.get("log")
    if log is None:
        return None
    names = log if isinstance(log, list) and log else [log]
    if not all(map(is_name, names)):  # as when TOML reads the \n of "logs\new.csv" as a line break
        raise table.wrong(
            "log", 'Give a path in quotes, with forward slashes, as in "logs/room.csv", or a list of them.'
        )
    # A backslash is part of a name only if there is such a file. Otherwise the path was written on Windows.
    exists = os.path.exists  # Path.exists would raise on a name that is too long
    paths = tuple(folder / (name if exists(folder / name) else name.replace("\\", "/")) for name in names)
    return paths if len(paths) > 1 else paths[0]


def _read_rows(table: Table) -> tuple[int, int] | None:
    match table.values.get("rows"):
        case None:
            return None
        case [first, last] if type(first) is type(last) is int and 1 <= first < last:
            return first, last
    raise table.wrong("rows", "Give the first and the last sample to use, counting from 1, as in [1, 400].")


def _read_log_options(table: Table) -> LogOptions:
    options = table.table("format", tuple(field.name for field in fields(LogOptions)))
    try:
        return LogOptions(**options.values)
    except LogError as error:
        raise options.error(str(error)) from error
