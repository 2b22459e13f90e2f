"""From a problem to a design: calibrate on the log, then build and certify the sets."""

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from online.design import Calibration, Design, Sets
from online.design.plant import Array, Plant
from online.errors import DadMpcError, InputError
from online.policy.prediction import check_size
from online.storage.files import PathLike
from precompute.calibration import (
    FEWEST_TRANSITIONS,
    Transitions,
    calibrate,
    log_columns,
    prediction_errors,
    residuals_of,
    with_disturbance_from,
    with_estimator,
)
from precompute.errors import CertificateError, LogError, ProblemError
from precompute.feedback import design_feedback
from precompute.logs import Log, read_log
from precompute.logs.reader import paths_of
from precompute.problem import Problem, read_problem
from precompute.problem.arrays import problem_from
from precompute.problem.loops import with_loops
from precompute.problem.reader import parse_written
from precompute.progress import Progress, silent
from precompute.sets.certificate.written import check_plant
from precompute.sets.choice import plant_and_sets
from precompute.sets.folding import for_method, why_folded
from precompute.sets.observer import least_strained
from precompute.sets.rest import aim_of, warn_of_reference
from precompute.terminal import with_terminal
from precompute.unstopped import warn_of_unstopped_inputs

logger = logging.getLogger(__name__)

Files = PathLike | Sequence[PathLike]  # of one log: several are joined on time


def build(problem: PathLike | Mapping[str, Any], *, model: Any = None, log: Files | None = None) -> Design:
    """The certified design for a problem, ready for `online.Controller` or `precompute.save`.

    `problem` is the path of a problem file, or a dict of the same tables, which may hold NumPy
    arrays. `model`, a state-space object of python-control or SciPy, supplies A, B and the time
    base, and C too if the model table has "C": True. `log` is a log to calibrate on,
    in place of the problem's own.
    """
    if model is None and isinstance(problem, str | os.PathLike):
        return make_design(read_problem(problem), log)
    return make_design(problem_from(problem, model), log)


def make_design(problem: Problem, log: Files | None = None, progress: Progress = silent) -> Design:
    """The design for a checked problem. The same problem and log always give the same design."""
    plant, calibrated = _with_log(problem, problem.log if log is None else log, progress)
    # What a log shows may explain why there are no sets. But an uncertain model's W is settled with them.
    calibration = calibrated(plant) if plant.A_corners is None else None
    try:
        check_size(plant, problem.settings.horizon)
        cost = with_terminal(problem.cost, plant, problem.settings.horizon, problem.terminal)
        plant, sets = sets_for(problem, plant, progress)
        if sets:
            warn_of_reference(plant, sets.targets[0], aim_of(plant, cost))
        warn_of_unstopped_inputs(plant, cost, problem.settings.horizon)
        feedback = design_feedback(plant)
    except DadMpcError as error:
        error.args = (f"{problem.source}: {error}",)
        raise
    calibration = calibration or calibrated(plant)
    design = Design(problem.name, plant, cost, problem.settings, sets, calibration, feedback, problem.text)
    design = with_loops(design, problem.backup, problem.thermostats)
    try:
        check_plant(parse_written(design.problem_text, problem.source), design)
    except CertificateError as error:
        raise CertificateError(
            f"{problem.source}: {error} The fault is in dad-mpc: please report it, with this problem."
        ) from error
    return design


def sets_for(
    problem: Problem, plant: Plant, progress: Progress = silent, diagnose: bool = True
) -> tuple[Plant, Sets | None]:
    """The plant to control and its certified sets. `plant` is the problem's, with a bounded W."""
    if problem.method == "none":
        taken, sets = for_method(plant, "none"), None
    else:
        aim = aim_of(plant, problem.cost)
        taken, sets = plant_and_sets(plant, problem.count, problem.method, progress, aim, diagnose)
    if why := why_folded(plant, sets.method if sets else "none"):
        _warn_of_folding(plant, taken, why)
    return taken, sets


def rows_used(problem: Problem, log: Files | None) -> tuple[int, int] | None:
    """The rows under [calibration], unless another log takes the place of the problem's own."""
    if log is None or problem.log is None:
        return problem.rows
    given, own = ([path.resolve() for path in paths_of(files)] for files in (log, problem.log))
    return problem.rows if given == own else None


def _with_log(
    problem: Problem, log: Files | None, progress: Progress
) -> tuple[Plant, Callable[[Plant], Calibration | None]]:
    """The plant, with its W where that comes from the log, and what calibrates it."""
    plant = problem.plant
    if log is None:
        if problem.from_log is not None or problem.estimator != "box":
            key = "[disturbance] from_log" if problem.from_log else f'estimator = "{problem.estimator}"'
            raise ProblemError(
                f"{problem.source}: {key} needs a log. Name one as log under [calibration], or with --log."
            )
        return plant, lambda _: None
    progress("Reading the log", 0, None)
    samples, name = _samples(problem, log), ", ".join(map(str, paths_of(log)))
    if problem.from_log is not None:
        plants = [_with_W(problem, other, samples, name) for other in (plant, *problem.other_observers)]
        plant = least_strained(plants) if problem.other_observers else plants[0]
        logger.info(f"W, from the log: {_ranges(plant.disturbance.names, plant.disturbance.extent)}.")
    return plant, partial(_calibration, problem, _transitions(problem, plant, samples, name), name)


def _calibration(problem: Problem, transitions: Transitions, name: str, plant: Plant) -> Calibration:
    errors, signals = transitions.errors, np.hstack([transitions.x, transitions.u])
    calibration = calibrate(plant, residuals_of(plant, errors), transitions.known, errors, signals)
    _warn_if_uncovered(plant, calibration, name)
    try:
        return with_estimator(calibration, problem.estimator)
    except InputError as error:
        raise ProblemError(f'{problem.source}: [calibration] {error} Choose "box".') from error


def _samples(problem: Problem, path: Files) -> Log:
    plant = problem.plant
    log = read_log(
        path,
        log_columns(plant),
        sample_time=plant.sample_time,
        resample=problem.resample,
        held=plant.inputs.names + plant.known.names,
        rows=rows_used(problem, path),
        options=problem.log_options,
    )
    for note in log.notes:
        logger.info("%s", note)
    return log


def _with_W(problem: Problem, plant: Plant, log: Log, path: str) -> Plant:
    assert problem.from_log is not None
    residuals = residuals_of(plant, _transitions(problem, plant, log, path).errors)
    return with_disturbance_from(plant, residuals, problem.from_log)


def _transitions(problem: Problem, plant: Plant, log: Log, path: str) -> Transitions:
    transitions = prediction_errors(plant, log)
    found, needed = len(transitions.errors), 1 if problem.from_log is None else FEWEST_TRANSITIONS
    if found < needed:
        raise LogError(
            f"{path}: only {found} steps have all their values and the history that the model needs, "
            f"and it takes at least {needed}. Give a longer log, or one with fewer gaps."
        )
    return transitions


def _warn_if_uncovered(plant: Plant, calibration: Calibration, log: str) -> None:
    """Warn where the log shows a plant that the problem does not describe."""
    n = len(calibration.residuals)
    if calibration.outside:
        seen = _ranges(plant.disturbance.names, calibration.residuals)
        narrow = np.linalg.matrix_rank(plant.G) < plant.measured
        logger.warning(
            f"{log}: {calibration.outside} of {n} residuals fall outside W, so the guarantee does not cover "
            f"the plant that made this log. It has {seen}. Widen [disturbance], or improve the model."
            + (" An error in a direction that G lacks counts too: give G more columns." if narrow else "")
        )
    F, f = plant.known.rows
    if beyond := np.count_nonzero((calibration.known @ F.T > f).any(axis=1)):
        logger.warning(
            f"{log}: on {beyond} of {n} steps the known signals lie outside their bounds, where the "
            f"guarantee does not hold. It has {_ranges(plant.known.names, calibration.known)}. Widen [known]."
        )


def _warn_of_folding(plant: Plant, taken: Plant, why: str) -> None:
    W, hard = taken.disturbance, taken.hard
    text = (
        f"The model's error is bounded into W, since {why}. So it costs as much at rest as at full power. "
        f"W has {_ranges(W.names, W.extent)}."
    )
    if (new := (hard.extent != plant.hard.extent).any(axis=0)).any():
        text += (
            f" That bound needs hard limits, so the controller keeps "
            f"{_ranges(tuple(np.array(hard.names)[new]), hard.extent[:, new])} at all times. "
            "Give hard_lower and hard_upper under [states] to choose others."
        )
    logger.warning("%s", text)


def _ranges(names: tuple[str, ...], values: Array) -> str:
    spans = zip(names, values.min(axis=0), values.max(axis=0), strict=True)
    return ", ".join(f"{name} from {least:.4g} to {most:.4g}" for name, least, most in spans)
