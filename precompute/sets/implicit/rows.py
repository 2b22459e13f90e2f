"""The conditions on ζ = (x, ξ) under which the fallback law keeps every limit for good.

Output j, i steps ahead, is C_j Φⁱ ζ plus what the signals add on the way. Bounding it for i = 0, 1, …
gives a chain of rows in which each, one step later, follows from the next. At level k the rows with
i < k keep the hard limits only, so that level k steps into level k − 1. A chain is closed once its next
row follows from the rows so far (Gilbert and Tan 1991; Chisci, Rossiter and Zappa 2001).

Every row is two-sided: in arrays of bounds, the first axis holds the bound on the row and on its negative.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from online.plant import Array
from precompute.errors import TooCostlyError
from precompute.progress import Progress
from precompute.sets.implicit.law import HOLD, Law

_ROOM = 1e-6  # of an output's natural unit, for the online solver
_ROUNDING = 1e-12  # of the largest number in play: more room, where that is far above the unit
_FENCE = 1e3  # an open side is closed this many ranges out, as rounding is bounded only on a bounded set
_SET_POINT_SHARE = 0.95  # of its margin, that a set point may use: a chain closes as the rest is not used
_NEGLIGIBLE = 1e-9  # a set point that moves an output by less needs no row for it
_EXACT = 1e-12  # the residual up to which multipliers solve their equations
_MOST_ENTRIES = 1_000_000  # in the two-sided rows: past it a step would take tens of milliseconds
_MOST_STEPS = 1000  # in one chain
_MOST_WORK = 2e10  # rows × columns², summed over all attempts to close a chain: about a minute


@dataclass(frozen=True)
class Rows:
    """−bounds[k, 1] ≤ matrix ζ ≤ bounds[k, 0] at level k.

    The first rows are the outputs now, and `output` says which output each row bounds. With S =
    [matrix; −matrix], `multipliers` S = S Φ, and the multipliers prove the step between levels with
    twice `room` to spare.
    """

    matrix: Array
    bounds: Array
    room: Array
    output: Array
    multipliers: sparse.coo_array


def invariant_rows(law: Law, spread: Array, count: int, progress: Progress) -> Rows:
    """The rows of levels 0 … count, for a law whose long-run `spread` leaves a margin at every limit."""
    chains = _Chains(law, spread, count)
    p = len(law.C)
    depth = np.full(p, count + law.length + 1)
    closing: dict[tuple[int, int], list[tuple[int, int, int, float]]] = {}
    work = 0.0
    while len(closing) < 2 * p:
        chains.extend(int(depth.max()) + 1)
        steps, outputs = chains.index(depth)
        matrix = chains.matrix(steps, outputs)
        if matrix.size > _MOST_ENTRIES or depth.max() > _MOST_STEPS or work > _MOST_WORK:
            raise TooCostlyError(
                f"The implicit sets are not complete at {2 * len(matrix)} rows, as the plant settles too "
                "slowly. Use a longer sample time, fewer states or a smaller count under [sets]."
            )
        widest = chains.bounds(count, steps, outputs)
        points = np.vstack([matrix / widest[0, :, None], -matrix / widest[1, :, None]])
        for output in range(p):
            for side in (0, 1):
                if (side, output) in closing:
                    continue
                progress("Closing the implicit sets", len(closing), 2 * p)
                work += points.size * points.shape[1]
                row, bound = chains.next_row(side, depth[output], output)
                weights = _convex_weights(points, row / bound)
                if weights is None:
                    closing.pop((0, output), None)
                    depth[output] += 1 + depth[output] // 6
                    break
                closing[side, output] = [
                    (s, steps[r], outputs[r], weights[s * len(steps) + r] * bound / widest[s, r])
                    for s, r in np.argwhere(weights.reshape(2, -1) > 0)
                ]
    progress("Closing the implicit sets", 2 * p, 2 * p)
    bounds = np.array([chains.bounds(level, steps, outputs) for level in range(count + 1)])
    return Rows(
        matrix, bounds, chains.room_of(steps, outputs), outputs, _multipliers(steps, outputs, closing)
    )


class _Chains:
    """The rows of each output, made as far ahead as they are asked for. Step −1 bounds the set point."""

    def __init__(self, law: Law, spread: Array, count: int) -> None:
        model = law.model
        self.law = law
        y = model.C @ law.rest
        limits, hard_limits = model.limits - [y, -y], model.hard_limits - [y, -y]
        ranges = np.vstack([np.ones(len(y)), spread, np.where(np.isfinite(limits), limits, 0.0)]).max(axis=0)
        self.limits = np.minimum(limits, _FENCE * ranges)
        self.hard_limits = np.minimum(hard_limits, _FENCE * ranges)
        shift = np.abs(model.user_rows) @ np.abs(model.origin) / model.output_unit
        self.room = _ROOM + _ROUNDING * (shift.max() + self.hard_limits.max())
        self.held = np.zeros_like(law.C)
        self.held[:, len(law.Phi) - law.set_points.shape[1] :] = model.C @ law.set_points
        self.held_bounds = _SET_POINT_SHARE * (self.limits - spread)
        self.ahead = [law.C]
        self.tightening = [model.spread(law.D) + self.room]

    def extend(self, steps: int) -> None:
        known = len(self.ahead)
        while len(self.ahead) < steps:
            self.ahead.append(self.ahead[-1] @ self.law.Phi)
        if steps > known:
            added = self.law.model.spread(np.array(self.ahead[known - 1 : -1]) @ self.law.Gamma)
            self.tightening.extend(
                self.tightening[-1] + np.cumsum(added.swapaxes(0, 1) + 2 * self.room, axis=0)
            )

    def index(self, depth):
        steps, outputs = np.nonzero(np.arange(depth.max())[:, None] < depth)
        moved = np.flatnonzero(np.abs(self.held).max(axis=1, initial=0.0) > _NEGLIGIBLE)
        return np.concatenate([steps, np.full(len(moved), -1)]), np.concatenate([outputs, moved])

    def matrix(self, steps, outputs):
        return np.array([*self.ahead, self.held])[steps, outputs]

    def bounds(self, level, steps, outputs):
        limits = np.where(steps < level, self.hard_limits[:, outputs], self.limits[:, outputs])
        bounds = limits - np.array(self.tightening)[steps, :, outputs].T
        bounds = np.where(steps < 0, self.held_bounds[:, outputs], bounds)
        if bounds.min() <= 0:
            raise TooCostlyError("no margin")
        return bounds

    def room_of(self, steps, outputs):
        held = np.minimum(self.room, (1 - HOLD) * self.held_bounds.min(axis=0) / 2)
        return np.where(steps < 0, held[outputs], self.room)

    def next_row(self, side, step, output):
        bound = self.limits[side, output] - self.tightening[step][side, output]
        return (-1) ** side * self.ahead[step][output], bound


def _convex_weights(points: Array, target: Array) -> Array | None:
    """Weights ≥ 0, of sum at most 1, that combine the points into the target; None if there are none."""
    system = np.block([[points.T, np.zeros((len(target), 1))], [np.ones((1, len(points) + 1))]])
    wanted = np.append(target, 1.0)
    try:
        weights = nnls(system, wanted)[0]
    except RuntimeError:  # out of iterations
        return None
    return weights[:-1] if np.abs(system @ weights - wanted).max() <= _EXACT else None


def _multipliers(steps, outputs, closing):
    place = {key: i for i, key in enumerate(zip(steps, outputs, strict=True))}
    size = len(place)
    entries = []
    for (step, output), i in place.items():
        for side in (0, 1):
            if step < 0:
                terms = [(side, step, output, HOLD)]
            elif (step + 1, output) in place:
                terms = [(side, step + 1, output, 1.0)]
            else:
                terms = closing[side, output]
            entries += [(side * size + i, s * size + place[t, o], weight) for s, t, o, weight in terms]
    rows, columns, weights = zip(*entries, strict=True)
    return sparse.coo_array((weights, (rows, columns)), shape=(2 * size, 2 * size))
