"""The fixed-point iteration P ← P ∩ Pre(P), by cutting planes, in natural units.

A row of Pre(P) is added only if a corner of P breaks it, and is then pushed a little further in. That push
makes the iteration end, on a set that is invariant. A deeper push also settles the row's neighbours, so it
trades volume for fewer facets.
"""

import logging

import numpy as np

from online.plant import Array, Plant
from precompute.errors import TooCostlyError
from precompute.progress import Progress
from precompute.sets.frame import WIDE, Frame, harmless_sides
from precompute.sets.outline import Outline, Work, outline
from precompute.sets.predecessor import predecessor
from precompute.sets.regions import box_rows

logger = logging.getLogger(__name__)

ROOM = 2.5e-7  # of a row's range: what the controller gets. Textbook sets come out right to 1e-4
_CORE_MARGIN = 3 * ROOM  # C's margin. It falls along the chain, so that each set is strictly inside the next
_LAST_MARGIN = 2 * ROOM  # the surplus over ROOM covers the joggle
_LIMIT_MARGIN = ROOM / 4  # keeps the sets inside X and the hard limits after the change back to user units
_PUSHES = (0.0, 1e-4, 1e-3, 2e-3, 4e-3, 8e-3, 16e-3, 32e-3, 64e-3)  # of the set's half-width, tried in turn
_MOST_ITERATIONS = 5000  # at one push; enough for a mode of 0.998 to settle to the margin
_PROOF_SLACK = 1e-6  # a proof of emptiness relaxes each row by this, well above the kernel's error
_PROOF_REACH = 1e7  # a set that has receded this far could seem empty through rounding
_PROOF_ITERATIONS, _PROOF_FACETS = 400, 600
_OUTWARD = np.array([[-1.0], [1.0]])  # for the lower and the upper side of a box
_ENTRIES_PER_SIMPLEX = 2000  # testing this many rows against corners costs as much as a simplex of a hull


class _OverBudget(Exception):
    """The set needs more facets or iterations than it may have at this push."""


def invariant_core(frame: Frame, facets: int, work: Work, progress: Progress) -> Outline | None:
    """C at the least push that keeps it within `facets`, or None if nothing is left of it."""
    for push in _PUSHES:
        try:
            return _iterate(frame, push, facets, work, progress)
        except _OverBudget:
            logger.debug("The invariant set does not fit %d facets at a push of %g.", facets, push)
    raise TooCostlyError(f"The invariant set needs more than {facets} facets.")


def chain(
    frame: Frame, core: Outline, count: int, facets: int, work: Work, progress: Progress
) -> list[Outline]:
    """C, S_1, …, S_count: each inside Pre of the one before, and strictly around it."""
    lower, upper = core.corners.min(axis=0), core.corners.max(axis=0)
    sides = harmless_sides(frame.plant)
    sets, pushes = [core], list(_PUSHES)
    for k in range(1, count + 1):
        progress("Sets S_k", k - 1, count)
        ease = (_CORE_MARGIN - _LAST_MARGIN) * k / count
        far = WIDE * (1 + k / count / 100)
        H, h = box_rows(np.where(sides[0], -np.inf, lower - far), np.where(sides[1], np.inf, upper + far))
        F, f = frame.plant.hard.rows
        start = outline(np.vstack([H, F]), np.concatenate([h, f - _limit_margin(k, count)]), work)
        rows = predecessor(frame.plant, sets[-1], _CORE_MARGIN - ease, work)
        if start is None or rows is None:
            raise TooCostlyError("The explicit sets became too thin to compute with.")
        sets.append(_around(sets[-1], start, *rows, pushes, facets, work))
    progress("Sets S_k", count, count)
    return sets


def shrinks_to_nothing(plant: Plant, F: Array, f: Array, work: Work) -> bool:
    """Whether the iteration proves that no state can be held in {x : F x ≤ f}.

    Every row is relaxed and rows may be left out, so each iterate holds all the states that can.
    """
    shape = outline(F, f + _PROOF_SLACK * np.linalg.norm(F, axis=1), work)
    for _ in range(_PROOF_ITERATIONS):
        if shape is None or (rows := predecessor(plant, shape, 0.0, work)) is None:
            return True
        F, f = rows[0], rows[1] + _PROOF_SLACK
        excess = _heights(F, shape.probes, work) - f[:, None]
        chosen = _deepest(excess - _PROOF_SLACK, np.zeros(len(f)))
        if len(chosen) == 0 or np.abs(shape.corners).max() > _PROOF_REACH:
            return False
        chosen = chosen[: max(_PROOF_FACETS - len(shape.h), _PROOF_FACETS // 10)]
        shape = outline(np.vstack([shape.H, F[chosen]]), np.concatenate([shape.h, f[chosen]]), work, shape)
    return shape is None


def wide_box(frame: Frame) -> Array:
    """The box, of shape (2, n_x), that closes the open sides of X unless they are harmless."""
    closed = np.isinf(frame.plant.states.extent) & ~harmless_sides(frame.plant)
    return np.where(closed, frame.rest + _OUTWARD * WIDE, _OUTWARD * np.inf)


def _limit_margin(k: int, count: int) -> float:
    return _LIMIT_MARGIN * (2 - k / count)


def _iterate(frame: Frame, push: float, facets: int, work: Work, progress: Progress) -> Outline | None:
    plant = frame.plant
    parts = plant.states.rows, plant.hard.rows, box_rows(*wide_box(frame))
    H, h = np.vstack([H for H, _ in parts]), np.concatenate([h for _, h in parts])
    shape = outline(H, h - _limit_margin(0, 1) * np.abs(H).sum(axis=1), work)
    for iteration in range(_MOST_ITERATIONS):
        progress("Invariant set", iteration, None)
        if shape is None or _ran_away(frame, shape):
            return None
        rows = predecessor(plant, shape, _CORE_MARGIN, work)
        if rows is None:
            return None
        F, f = rows
        depth = ROOM + push * np.ptp(F @ shape.corners.T, axis=1) / 2
        smaller = _cut(shape, F, f, depth, facets, work)
        if smaller is shape:
            return shape
        shape = smaller
    raise _OverBudget


def _ran_away(frame: Frame, shape: Outline) -> bool:
    """Whether an open set has receded far beyond every equilibrium. It would never become empty."""
    beyond = (shape.probes < frame.rest[0] - WIDE).all(axis=0) | (shape.probes > frame.rest[1] + WIDE).all(
        axis=0
    )
    return bool((beyond & harmless_sides(frame.plant).any(axis=0)).any()) if beyond.any() else False


def _around(
    inner: Outline, start: Outline, F: Array, f: Array, pushes: list[float], facets: int, work: Work
) -> Outline:
    """A set between `inner` and start ∩ {F x ≤ f}. Pushes that prove too fine are taken off the list."""
    heights = F @ inner.corners.T
    gap = np.maximum(f - heights.max(axis=1), 0.0)
    half_width = (f - heights.min(axis=1)) / 2
    while True:
        depth = np.minimum(ROOM + pushes[0] * half_width, gap / 2)
        try:
            shape = _cut(start, F, f, depth, facets if len(pushes) > 1 else 4 * facets, work)
        except _OverBudget:
            if len(pushes) == 1:
                raise TooCostlyError(f"The sets S_k need more than {4 * facets} facets.") from None
            pushes.pop(0)
        else:
            assert shape is not None  # it holds `inner`
            return shape


def _cut(shape: Outline, F: Array, f: Array, depth: Array, facets: int, work: Work) -> Outline | None:
    """A subset of `shape` inside {F x ≤ f}, cut by rows F x ≤ f − depth; `shape` itself if it is inside."""
    while True:
        excess = _heights(F, shape.probes, work) - f[:, None]
        pending = (excess > 0).any(axis=1)
        if not pending.any():
            return shape
        F, f, depth = F[pending], f[pending], depth[pending]
        chosen = _deepest(excess[pending], depth)
        H, h = np.vstack([shape.H, F[chosen]]), np.concatenate([shape.h, (f - depth)[chosen]])
        smaller = outline(H, h, work, shape)
        if smaller is None:
            return None
        if len(smaller.h) > facets:
            raise _OverBudget
        shape = smaller
        F, f, depth = (np.delete(array, chosen, axis=0) for array in (F, f, depth))


def _heights(F: Array, points: Array, work: Work) -> Array:
    work.spend(len(F) * len(points) // _ENTRIES_PER_SIMPLEX)
    return F @ points.T


def _deepest(excess: Array, depth: Array) -> list[int]:
    """Rows that together cut off every point outside, worst first. `excess` is rows by points."""
    if len(excess) == 0:
        return []
    worst = excess.max(axis=0)
    chosen = []
    while worst[point := worst.argmax()] > 0:
        chosen.append(int(excess[:, point].argmax()))
        worst[excess[chosen[-1]] > -depth[chosen[-1]]] = 0.0
    return chosen
