"""Coordinates in which a polyhedron is full-dimensional, holds no line, and is round about 0."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from online.plant import Array
from precompute.errors import GeometryError
from precompute.sets.geometry.interior import find_interior, maximise
from precompute.sets.geometry.rounding import FINEST, RANK, eliminate, noise, normalised, product

_NEWTON_STEPS = 300  # each can double a slack; this crosses the whole range of lengths that doubles resolve
_CENTRED = 0.1  # the Newton decrement at which the point is central enough


@dataclass(frozen=True, eq=False)
class Chart:
    """The set is {origin + axes y + lines z : G y ≤ 1}. Row i of G is the set's row `rows[i]`."""

    origin: Array
    axes: Array
    lines: Array
    G: Array
    rows: NDArray[np.intp]
    equalities: NDArray[np.intp]  # rows that hold with equality and, taken as equations, are independent
    tolerance: float  # on G y

    @property
    def dimension(self) -> int:
        return self.axes.shape[1] + self.lines.shape[1]

    def is_bounded(self) -> bool:
        return self.lines.size == 0 and not _has_ray(self.G)

    def support(self, direction: Array) -> float:
        """The largest value of direction · x."""
        if (np.abs(direction @ self.lines) > RANK * np.abs(direction) @ np.abs(self.lines)).any():
            return np.inf
        return direction @ self.origin + highest(product(direction, self.axes), self.G)


def highest(c: Array, G: Array) -> float:
    """The largest c y over G y ≤ 1."""
    if not c.any():
        return 0.0
    result = maximise(c / np.abs(c).max(), G, np.ones(len(G)))
    if result.status == 0:
        return c @ result.x
    # HiGHS has several ways to say "unbounded", so ask instead whether a ray exists.
    ray = maximise(c / np.abs(c).max(), np.vstack([G, c / np.abs(c).max()]), np.eye(len(G) + 1)[-1])
    if ray.status == 0 and ray.fun < -0.5:
        return np.inf
    raise GeometryError(f"The LP solver failed on this polytope: {result.message}")


def find_chart(H: Array, h: Array) -> Chart | None:
    """The chart of {x : H x ≤ h}, or None if it is empty."""
    inside = find_interior(H, h)
    if inside is None:
        return None
    balanced = normalised(H * inside.unit)
    slopes = balanced @ (inside.basis / inside.unit[:, None])
    rows = np.flatnonzero(np.linalg.norm(slopes, axis=1) > RANK)
    tight = np.flatnonzero(inside.tight)
    equalities = tight[eliminate(balanced[tight].T)[0]]
    spanning, null = eliminate(normalised(slopes[rows]))

    size = np.abs(H[rows] * inside.unit).max(axis=1, initial=0.0)
    H, h = H[rows] / size[:, None], h[rows] / size
    origin, axes = _centred(H, h, inside.point, inside.basis[:, spanning])
    slack = h - H @ origin
    tolerance = (noise(H, h, origin) / slack).max(initial=FINEST)
    G = product(H, axes) / slack[:, None]
    return Chart(origin, axes, product(inside.basis, null), G, rows, equalities, tolerance)


def _centred(H: Array, h: Array, x: Array, axes: Array) -> tuple[Array, Array]:
    """The analytic centre, which maximises Σ log(slack), and the axes of the ellipsoid that fits there.

    An unbounded set has none, so there each slack is also drawn to the size of its neighbours.
    """
    if axes.size == 0:
        return x, axes
    pull = np.zeros(len(h))
    if _has_ray(normalised(H @ axes)):
        slack, coupled = h - H @ x, (H != 0) @ (H != 0).T
        pull = 1 / np.maximum(slack, [np.median(slack[neighbours]) for neighbours in coupled])
    for _ in range(_NEWTON_STEPS):
        slack = h - H @ x
        Q, R = np.linalg.qr(product(H, axes) / slack[:, None])
        axes = solve_triangular(R, axes.T, trans="T").T
        step = -Q.T @ (1 - slack * pull)
        if np.linalg.norm(step) < _CENTRED:
            break
        moved = x + axes @ step / (1 + np.abs(Q @ step).max())
        if (h - H @ moved <= noise(H, h, moved)).any():
            break
        x = moved
    return x, axes


def _has_ray(G: Array) -> bool:
    """Whether some y has G y ≤ 0 and G y ≠ 0."""
    if G.size == 0:
        return False
    G = normalised(G)
    result = maximise(-G.sum(axis=0), np.vstack([G, -G.sum(axis=0)]), np.eye(len(G) + 1)[-1])
    if result.status != 0:
        raise GeometryError(f"The LP solver failed on this polytope: {result.message}")
    return result.fun < -0.5
