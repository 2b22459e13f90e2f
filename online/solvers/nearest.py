"""The point of a polyhedron nearest the origin, by an answer that is checked and not trusted.

min ‖y‖ subject to G y ≤ g is the projection of (0, 1) onto the cone {(y, t) : G y ≤ g t}. That
problem always has a solution, whose multipliers prove it: t = 0 shows that the polyhedron is empty,
and otherwise y / t is the point (Lawson and Hanson, Solving Least Squares Problems, chapter 23).
DAQP is asked first. If its answer fails the proof, a slower method in plain NumPy takes over, so
the guarantee does not rest on the solver.
"""

import daqp
import numpy as np

from online.design.plant import Array

_SOLVED = 1e-12  # the violation of a unit row at which a method stops
_ROUGH = 1e-7  # the same in a second try: DAQP can cycle at the apex, where every row is active
_PROVED = 1e-10  # the error that the optimality conditions may have
_APEX = 1e-8  # t = 1 / (1 + ‖y‖²): a point 10,000 times further than every row counts as none
_PASSES = 10  # iterations for each variable
_BATCH = 3  # rows for each variable, that are taken first
_GROWTH = 1.3  # of each further batch, which bounds their number


def nearest_point(G: Array, g: Array, patient: bool = True) -> Array | None:
    """The y of least norm with G y ≤ g, or None if none is found. Only a `patient` search goes past DAQP."""
    return Polyhedra(G).search(g, patient)[0]


class Polyhedra:
    """The sets G y ≤ g for one G."""

    def __init__(self, G: Array) -> None:
        self.G = G
        norms = np.linalg.norm(G, axis=1)
        self._flat = norms == 0
        self._norms = np.where(self._flat, 1.0, norms)

    def search(self, g: Array, patient: bool = True) -> tuple[Array | None, Array]:
        """The nearest point, and weights ≥ 0 on the rows. With no point they should add up to 0 · y < 0.

        A point is held in place by few rows. So the methods get the rows that are violated most, and
        then more, until their answer meets all the others too.
        """
        G, weights = self.G, np.zeros(len(g))
        if (g >= 0).all():
            return np.zeros(G.shape[1]), weights
        if np.isnan(g).any():  # from a solver's answer
            return None, weights
        if (hopeless := self._flat & (g < 0)).any():
            return None, 1.0 * hopeless
        unit = max(1.0, -(g / self._norms).min())  # the distance is at least this
        g = g / unit
        lengths = np.hypot(self._norms, g)
        point = apex = np.append(np.zeros(G.shape[1]), 1.0)
        taken, more = np.zeros(len(g), bool), _BATCH * len(apex)
        while True:
            violation = np.where(taken, -np.inf, (G @ point[:-1] - g * point[-1]) / lengths)
            if point is not apex and not violation.max() > _SOLVED:
                return unit * point[:-1] / point[-1], weights
            taken[np.argpartition(-violation, min(more, len(g) - 1))[:more]] = True
            cone = np.column_stack([G[taken], -g[taken]]) / lengths[taken, None]
            found = _by_daqp(cone, apex, _SOLVED) or _by_daqp(cone, apex, _ROUGH)
            if found is None and patient:
                found = _by_least_squares(cone, apex)
            if found is None:
                return None, weights
            point, weights[taken] = found[0], found[1] / lengths[taken]
            if not point[-1] > _APEX:
                return None, weights
            more = int(more * _GROWTH)


def _by_daqp(cone: Array, point: Array, tolerance: float) -> tuple[Array, Array] | None:
    """The projection of `point` onto {y : cone y ≤ 0} and DAQP's multipliers, if those prove it."""
    size = len(point)
    try:
        y, _, flag, info = daqp.solve(
            np.eye(size),
            -point,
            cone,
            np.zeros(len(cone)),
            primal_tol=tolerance,
            iter_limit=_PASSES * size + 50,
        )
        if flag <= 0:  # it then leaves the multipliers unset
            return None
        multipliers = np.maximum(info["lam"], 0)
        rest = point - multipliers @ cone
        if rest @ rest <= _APEX:  # the projection is no longer than this, and t is its length squared
            return np.zeros(size), multipliers
        errors = [(cone @ y).max(), np.abs(rest - y).max(), abs(y @ (point - y))]
    except Exception:
        return None
    return (y, multipliers) if all(error <= _PROVED for error in errors) else None


def _by_least_squares(cone: Array, point: Array) -> tuple[Array, Array]:
    """The same projection, as the residual of min ‖point − coneᵀ λ‖ over λ ≥ 0."""
    multipliers = np.zeros(len(cone))
    active = np.zeros(len(cone), dtype=bool)
    y = point
    for _ in range(_PASSES * len(point)):
        violation = np.where(active, 0, cone @ y)
        if not violation.max() > _SOLVED:
            break
        active[violation.argmax()] = True
        while True:  # each pass but the last frees a row
            wanted = np.zeros(len(cone))
            wanted[active] = np.linalg.lstsq(cone[active].T, point)[0]
            blocked = np.flatnonzero(wanted < 0)
            if not blocked.size:
                break
            steps = multipliers[blocked] / (multipliers[blocked] - wanted[blocked])
            multipliers = np.maximum(multipliers + steps.min() * (wanted - multipliers), 0)
            active[blocked[steps.argmin()]] = False
        multipliers = wanted
        y = point - multipliers @ cone
    return y, multipliers
