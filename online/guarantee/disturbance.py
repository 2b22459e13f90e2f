"""The test of W: does some disturbance within its bounds explain a measurement?"""

import numpy as np

from online.design.plant import Array, Plant
from online.design.scales import middle, radius, state_scale
from online.guarantee.limits import at_most
from online.solvers.nearest import nearest_point

_ROUNDING = 1e-8  # of a state's scale: above the rounding of a prediction, below the margin in the sets
_INDEPENDENT = 1e-6  # of the largest: columns of G that span less than this are not told apart


class DisturbanceTest:
    """Finds a w in W with G w equal to an innovation, to rounding.

    The least-squares w mostly settles it: that lies in W and fits if `rows` · innovation ≤ `bounds`.
    Otherwise a solver seeks another, unless w is `unique` and a row is past `outer`.
    """

    def __init__(self, plant: Plant) -> None:
        m, self._centre, self._half = plant.measured, middle(plant.disturbance), radius(plant.disturbance)
        F, f = plant.disturbance.rows
        self._scale, self._shift = state_scale(plant)[:m], plant.G[:m] @ self._centre
        self._G = plant.G[:m] * self._half / self._scale[:, None]
        self._F, self._f = F * self._half, f - F @ self._centre
        self.unique = np.linalg.matrix_rank(self._G, rtol=_INDEPENDENT) == np.count_nonzero(self._half)
        inverse = np.linalg.pinv(self._G, rtol=_INDEPENDENT)
        self.by_innovation = self._half[:, None] * inverse / self._scale
        self.at_zero = self._centre - self.by_innovation @ self._shift
        left_over = np.eye(m) - self._G @ inverse
        left_over = left_over[np.abs(left_over).max(axis=1) > _ROUNDING]
        self.rows = np.vstack([self._F @ inverse, left_over, -left_over]) / self._scale
        exact = np.concatenate([self._f, np.zeros(2 * len(left_over))]) + self.rows @ self._shift
        # A w this far past W moves no state by more than rounding. Rounding moves none past `outer`.
        past = np.abs(self._F).sum(axis=1) / (np.abs(self._G).sum(axis=1).max() or 1.0)
        self.bounds = exact + _ROUNDING * np.concatenate([past, np.ones(2 * len(left_over))])
        self.outer = np.maximum(self.bounds, exact + _ROUNDING * np.abs(self.rows) @ self._scale)

    def fits(self, innovation: Array) -> bool:
        """Whether the least-squares w explains it."""
        return at_most(self.rows.dot(innovation), self.bounds)

    def explain(self, innovation: Array, spread: Array | None, corners: Array | None) -> Array | None:
        """That w, or None.

        The innovation may also hold `spread` · s for an s in [−1, 1], and any mix of the rows of `corners`.
        """
        for rest in [innovation] if corners is None else innovation - [corners.mean(axis=0), *corners]:
            if self.fits(rest):
                return self.by_innovation.dot(rest) + self.at_zero
        if self.unique and corners is None:
            reach = 0 if spread is None else np.abs(self.rows @ spread).sum(axis=1) * (1 + _ROUNDING)
            if (self.rows @ innovation > self.outer + reach).any():
                return None
        return self._sought(innovation, np.zeros((len(innovation), 0)) if spread is None else spread, corners)

    def _sought(self, innovation: Array, spread: Array, corners: Array | None) -> Array | None:
        """The variables are w in half-widths, s, and the weights of all corners but the first."""
        corners = np.zeros((1, len(innovation))) if corners is None else corners
        effect = np.hstack(
            [self._G, np.hstack([spread, (corners[1:] - corners[0]).T]) / self._scale[:, None]]
        )
        wanted = (innovation - corners[0] - self._shift) / self._scale
        w, s, mix = np.split(np.eye(effect.shape[1]), np.cumsum([len(self._half), spread.shape[1]]))
        size = np.maximum(np.abs(effect).sum(axis=1), 1)  # rounding grows with a vast spread
        effect, wanted = effect / size[:, None], wanted / size
        rows = np.vstack([self._F @ w, s, -s, mix.sum(axis=0), -mix, effect, -effect])
        bounds = np.r_[self._f, np.ones(2 * len(s) + 1), np.zeros(len(mix)), wanted, -wanted]
        tolerance = _ROUNDING * np.r_[np.zeros(len(rows) - 2 * len(wanted)), np.ones(2 * len(wanted))]
        found = nearest_point(rows, bounds + tolerance)
        if (
            found is None
            or not (rows @ found <= bounds + tolerance + _ROUNDING * np.abs(rows).sum(axis=1)).all()
        ):
            return None
        return self._centre + self._half * (w @ found)
