"""Explicit sets: C, S_1 = Pre(C), S_2 = Pre(S_1), … as lists of facets."""

import logging

import numpy as np

from online.design import Sets, Target
from online.design.plant import Array, Plant
from online.design.setback import packed
from precompute.errors import NoSetError, TooCostlyError
from precompute.progress import Progress, silent
from precompute.sets.explicit.collapse import uncollapsed
from precompute.sets.explicit.frame import Frame, natural_frame
from precompute.sets.explicit.iteration import ROOM, chain, invariant_core, wide_box
from precompute.sets.explicit.outline import Outline, Work, outline
from precompute.sets.explicit.predecessor import predecessor
from precompute.sets.explicit.setback import setback_table
from precompute.sets.polytope import Polytope
from precompute.sets.regions import support

logger = logging.getLogger(__name__)

MAX_EXPLICIT_STATES = 8  # beyond, even a box has too many corners to iterate on
_WORK = 3_000_000
_PATIENCE = 10  # times the work, when the user has asked for explicit sets
_REACH_MARGIN = 0.01  # of the room: keeps `reach` above the true support whatever the rounding


def explicit_sets(
    plant: Plant, count: int, progress: Progress = silent, patient: bool = False, aim: Array | None = None
) -> Sets:
    """The chain of `count` sets, not yet certified. Raises a bare NoSetError, or TooCostlyError.

    It is `patient` where no other kind can take over. `aim` is where the measured states are meant to rest.
    """
    work = Work(_WORK * (_PATIENCE if patient else 1))
    frame = natural_frame(plant)
    core, push = explicit_core(frame, work, progress)
    if push:
        aim = np.full(plant.measured, np.nan) if aim is None else aim
        core = uncollapsed(plant, frame, core, aim, patient, progress)
    _log_wide_box(frame, core)
    sets = chain(frame, core, count, work, progress)
    targets = tuple(_target(plant, frame, shape) for shape in sets)
    X_r = _one_step_set(frame, work)
    table = [] if plant.setback is None else setback_table(plant, frame, core, count, work, progress)
    setback = packed([[_target(plant, frame, shape) for shape in row] for row in table])
    return Sets("explicit", targets, X_r=X_r, setback=setback)


def explicit_core(frame: Frame, work: Work, progress: Progress = silent) -> tuple[Outline, float]:
    """C in the frame's units, or as much of it as fits the budget of facets, and the push that this took."""
    if frame.plant.states.size > MAX_EXPLICIT_STATES:
        raise TooCostlyError(f"Explicit sets are limited to {MAX_EXPLICIT_STATES} states.")
    core = invariant_core(frame, work, progress)
    if core is None:
        raise NoSetError("The explicit method works from inside, with a small margin, and found none.")
    return core


def _target(plant: Plant, frame: Frame, shape: Outline) -> Target:
    H, h = frame.to_user(shape.H, shape.h)
    room = ROOM * np.abs(H) @ frame.unit
    reach = support(plant.disturbance, H @ plant.G) + _REACH_MARGIN * room
    return Target(H, np.zeros((len(h), 0)), h, reach, room)


def _one_step_set(frame: Frame, work: Work) -> tuple[Array, Array] | None:
    """X_r = Pre(X), with no margin."""
    X = outline(*frame.plant.states.rows, work)
    rows = None if X is None else predecessor(frame.plant, X, 0.0, work)
    if rows is None:
        return None
    X_r = Polytope(*rows).minimal()
    return frame.to_user(X_r.H, X_r.h)


def _log_wide_box(frame: Frame, core: Outline) -> None:
    box = wide_box(frame)
    extent = np.array([core.corners.min(axis=0), core.corners.max(axis=0)])
    for side, state in np.argwhere(np.abs(extent - box)[:, : frame.plant.measured] < 1):
        logger.info(
            "%s has no %s bound, so the invariant set is cut off at %.4g.",
            frame.plant.states.names[state],
            ("lower", "upper")[side],
            frame.origin[state] + frame.unit[state] * box[side, state],
        )
