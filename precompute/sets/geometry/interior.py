"""A point in the relative interior of {x : H x ≤ h}, and the rows that are really equalities.

An LP solver sees about nine digits, so each LP magnifies what the last one left open. Its answers are
checked against the data: a point by its slacks, and emptiness or an equality by the multipliers.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult, linprog

from online.plant import Array
from precompute.errors import GeometryError
from precompute.sets.geometry.rounding import RANK, eliminate, noise, normalised

_ROUNDS = 12  # of magnification, besides one for each dimension lost to an equality
_FAR = 1e6  # in a magnified LP, rows farther off than this are brought in to this distance
_SWEEPS = 20  # of the scaling, which settles in a few
_HIGHS = {"presolve": False, "primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


@dataclass(frozen=True, eq=False)
class Interior:
    """The set's affine hull is {point + basis z}. The rows that are not `tight` have slack at the point."""

    point: Array
    basis: Array
    tight: NDArray[np.bool_]
    unit: Array  # the scale of each coordinate that balanced the rows


class _Undecided(Exception):
    """The LPs gave no answer that could be verified."""


def maximise(c: Array, H: Array, h: Array, upper: float | None = None) -> OptimizeResult:
    """Maximise c x over H x ≤ h. x is free, but for an `upper` bound on its last entry."""
    bounds = [(None, None)] * (len(c) - 1) + [(None, upper)]
    return linprog(-c, H, h, bounds=bounds, method="highs-ds", options=_HIGHS)


def find_interior(H: Array, h: Array) -> Interior | None:
    """None if the set is empty by more than rounding."""
    for unit in (_balancing_unit(H), np.ones(H.shape[1])):
        size = np.abs(H * unit).max(axis=1, initial=0.0)
        size[size == 0] = 1.0
        try:
            found = _search(H * unit / size[:, None], h / size)
        except _Undecided:
            continue
        return found and Interior(unit * found[0], unit[:, None] * found[1], found[2], unit)
    raise GeometryError("The polytope is too ill-conditioned to tell whether it is empty. Rescale its rows.")


def _search(H: Array, h: Array) -> tuple[Array, Array, NDArray[np.bool_]] | None:
    n = H.shape[1]
    x, basis = np.zeros(n), np.eye(n)
    for _ in range(_ROUNDS + 3 * n):
        G, slack, doubt = H @ basis, h - H @ x, noise(H, h, x)
        length = np.linalg.norm(G, axis=1)
        free = length > RANK
        if (slack[free] > doubt[free]).all():
            tight = ~free & (slack <= doubt)
            return None if (slack[~free] < -doubt[~free]).any() else (x, basis, tight)

        G, depth = G[free] / length[free, None], slack[free] / length[free]
        zoom = _next_zoom(depth, doubt[free] / length[free])
        ball = np.c_[G, np.ones(len(G))]
        result = maximise(np.eye(ball.shape[1])[-1], ball, np.minimum(depth / zoom, _FAR), upper=1.0)
        if result.status != 0:
            raise _Undecided
        x = x + basis @ result.x[:-1] * zoom

        weights = np.zeros(len(h))
        weights[free] = (
            np.where(result.ineqlin.marginals < -RANK, -result.ineqlin.marginals, 0) / length[free]
        )
        if not weights.any() or np.abs(weights @ H @ basis).max() > RANK / 10:
            continue
        # These rows, so weighted, add up to 0 ≤ gap.
        gap, doubt = weights @ (h - H @ x), noise(H, h, x)
        if gap < -weights @ doubt:
            return None
        if gap <= weights @ doubt and (h - H @ x >= -2 * doubt).all():
            pinned = H[weights > 0]
            x = x + basis @ np.linalg.lstsq(pinned @ basis, h[weights > 0] - pinned @ x, rcond=RANK)[0]
            basis = basis @ eliminate(normalised(pinned @ basis))[1]
    raise _Undecided


def _next_zoom(depth: Array, doubt: Array) -> float:
    """The length at which to look next: the worst violation, or else the nearest row with slack."""
    if (depth < -doubt).any():
        return float(-depth.min())
    clear = depth[depth > doubt]
    return (
        float(
            max(clear.min() if len(clear) else _FAR * doubt.max(), _FAR / 1e3 * doubt[depth <= doubt].max())
        )
        or 1.0
    )


def _balancing_unit(H: Array) -> Array:
    """Powers of two for the columns that bring the entries of each row together.

    Means of the logarithms undo any scaling. Medians then discount entries that are mere rounding.
    """
    used = H.any(axis=0)
    with np.errstate(divide="ignore"):
        logs = np.where(H != 0, np.log2(np.abs(H)), np.nan)[H.any(axis=1)][:, used]
    exponent = np.zeros(H.shape[1])
    for average in [np.nanmean] * _SWEEPS + [np.nanmedian] * 2 if logs.size else []:
        logs = logs - average(logs, axis=1, keepdims=True)
        shift = average(logs, axis=0)
        logs, exponent[used] = logs - shift, exponent[used] - shift
    return 2.0 ** np.round(exponent)
