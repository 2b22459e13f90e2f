"""`fit_problem`: from a log and the user's limits to the text of a problem file."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from online.design import Backup
from online.design.plant import Array
from online.errors import InputError
from online.storage.files import PathLike
from precompute.errors import LogError
from precompute.fit.backup import backup_from_log
from precompute.fit.draft import Draft, draft_problem
from precompute.fit.evidence import Evidence
from precompute.fit.false_readings import false_readings
from precompute.fit.identification import Fit, fit_model
from precompute.fit.limits import extent
from precompute.fit.model import Signals
from precompute.fit.problem_text import Source, backup_text
from precompute.fit.ranking import rank
from precompute.fit.search import Search
from precompute.fit.sensors import resolution
from precompute.fit.wishes import Range, Wishes
from precompute.logs import Log, LogOptions, read_log
from precompute.logs.reader import NO_OPTIONS, paths_of
from precompute.problem.regions import is_name
from precompute.progress import Progress, silent

logger = logging.getLogger(__name__)

_CELLS_NAMED = 10
_COARSE = 0.25  # of the usual move in a sample: a finer sensor is not worth a line in the file


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fitted problem. `text`, `certified` and `fit` are public."""

    fit: Fit
    draft: Draft
    source: Source
    wishes: Wishes
    evidence: Evidence | None  # of the search, if there was one
    seen: Array  # (2, signals): the range of each in the log
    backup: Backup

    @property
    def text(self) -> str:
        """The problem file."""
        return self.draft.text

    @property
    def certified(self) -> bool:
        """Whether the limits have certified sets. If not, the file selects backup mode."""
        return self.draft.no_set is None


def fit_problem(
    log: PathLike | Sequence[PathLike],
    *,
    states: Sequence[str],
    inputs: Sequence[str],
    known: Sequence[str] = (),
    limits: Mapping[str, Range] | None = None,
    setback: Mapping[str, Range] | None = None,
    noise: Mapping[str, float] | None = None,
    minimise: Sequence[str] = (),
    maximise: Sequence[str] = (),
    prefer: Mapping[str, Range] | None = None,
    raises: Sequence[str] = (),
    lowers: Sequence[str] = (),
    set_point_of: Mapping[str, str] | None = None,
    alpha: float | None = None,
    lags: int | None = None,
    sample_time: float | None = None,
    options: LogOptions = NO_OPTIONS,
    folder: PathLike | None = None,
    progress: Progress = silent,
) -> Fitted:
    """What `dadmpc fit` does, with its flags as keywords. Nothing is written.

    A limit is (lower, upper), with None for an open side. With one on a state, the model is searched
    for. The text names the log relative to `folder`, or by its full path if that is None.
    """
    signals = Signals(*(_names(names) for names in (states, inputs, known)))
    if not signals.states or not signals.inputs:
        raise InputError("Name at least one state and one input.")
    wishes = Wishes(
        limits or {},
        setback or {},
        noise or {},
        _names(minimise),
        alpha,
        _names(maximise),
        prefer or {},
        _names(raises),
        _names(lowers),
        set_point_of or {},
    ).checked(signals)
    paths = paths_of(log)

    def read(sample_time: float | None = None) -> Log:
        held, resample = signals.inputs + signals.known, sample_time is not None
        return read_log(
            paths, signals.names, sample_time=sample_time, resample=resample, held=held, options=options
        )

    progress("Reading the log", 0, None)
    own = whole = read()
    if false := _false_cells(own, signals):
        options = replace(options, drop=(*(options.drop or ()), *false))
        own = read()
    used = own if sample_time is None else read(sample_time)
    for note in used.notes:
        logger.info("%s", note)
    wishes = _with_resolution(wishes, own, signals)
    names = tuple(_seen_from(folder, path) for path in paths)
    source = Source(used, names if names[1:] else names[0], options, sample_time is not None)

    progress("Fitting", 0, None)
    try:
        if wishes.limits.keys().isdisjoint(signals.states):
            fit, shown = fit_model(used, signals, lags or 0), None
            draft = draft_problem(fit, source, "the fitted problem", progress, wishes)
        else:
            ranking = rank(used, read if sample_time is None else None, signals, wishes, lags, progress)
            fit, source, draft, shown = Search(ranking, source, own.values, wishes, progress).run()
    except LogError as error:
        raise LogError(f"{', '.join(map(str, paths))}: {error}") from error
    # An input that seldom runs may have been taken for a false reading, and the backup needs to see it.
    values = (
        np.hstack([signals.split(own.values)[0], *signals.split(whole.values)[1:]])
        if len(whole.values) == len(own.values)
        else own.values
    )
    backup = backup_from_log(draft.text, fit.model, values, len(values) / len(source.log.values), wishes)
    draft = draft._replace(text=draft.text + backup_text(signals, backup))
    return Fitted(fit, draft, source, wishes, shown, extent(own.values), backup)


def _names(names: Sequence[str]) -> tuple[str, ...]:
    names = (names,) if isinstance(names, str) else tuple(names)
    for name in names:
        if not is_name(name):
            raise InputError(
                f"{name!r} cannot be a name in a problem file. Give it on one line, with a space for each "
                "break or tab; or rename the log's columns with --columns."
            )
    return names


def _false_cells(log: Log, signals: Signals) -> list[tuple[str, int, float]]:
    """The false readings, as `LogOptions.drop` takes them."""
    cells = list(dict.fromkeys(log.cell(*at) for at in np.argwhere(false_readings(log, signals)).tolist()))
    if cells:
        more = f"; and {len(cells) - _CELLS_NAMED} more" if cells[_CELLS_NAMED:] else ""
        logger.warning(
            "False readings were dropped, and the problem file lists them: %s%s.",
            "; ".join(map(str, cells[:_CELLS_NAMED])),
            more,
        )
    return [cell.key for cell in cells]


def _with_resolution(wishes: Wishes, log: Log, signals: Signals) -> Wishes:
    """Half a coarse sensor's step as its noise, where the user has given none."""
    noise = dict(wishes.noise)
    for name, readings in zip(signals.states, log.values.T, strict=False):
        step, moves = resolution(readings), np.diff(readings)[log.follows]
        if step <= _COARSE * np.median(np.abs(moves)) or noise.get(name, 0.0) >= step / 2:
            continue
        if name in noise or step >= np.ptp(wishes.box([name])):
            logger.warning(
                f"{name} is read in steps of {step:g}, so a reading can be off by {step / 2:g}. "
                "The problem does not allow for that: the true value may be out of bounds more often."
            )
        else:
            noise[name] = step / 2
            logger.info(
                f"{name} is read in steps of {step:g}, so its noise was set to {step / 2:g} and the limits "
                "hold for the true value. If the sensor can be further off, give --noise."
            )
    return replace(wishes, noise=noise)


def _seen_from(folder: PathLike | None, log: Path) -> str:
    target = log.parent.resolve() / log.name
    try:
        return Path(target if folder is None else os.path.relpath(target, Path(folder).resolve())).as_posix()
    except ValueError:  # on another drive
        return target.as_posix()
