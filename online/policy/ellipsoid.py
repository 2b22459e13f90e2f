"""The estimator "ellipsoid": W(ᾱ) follows the covariance of the residuals.

It is the part of W within centre + radius · shape · z, ‖z‖ ≤ 1. A row a of the plan needs a margin of
radius · ‖shapeᵀ a‖ for that ellipsoid, and never more than it needs for the box around it.
"""

from collections.abc import Callable

import numpy as np

from online.design import Calibration
from online.design.plant import Array, Plant
from online.policy.responses import summed
from online.policy.situation import Situation


class Ellipsoid:
    """`radii`, `lower` and `upper` have a row for each conformal rank. The last stands for all of W."""

    def __init__(self, calibration: Calibration, plant: Plant) -> None:
        assert calibration.shape is not None
        assert calibration.scores is not None
        self.centre, self.shape = calibration.centre, calibration.shape
        self.count = len(calibration.scores)
        self.radii = np.concatenate([[0], calibration.scores[:, 0], [np.inf]])
        half = np.outer(self.radii, np.linalg.norm(self.shape, axis=1))
        self.lower = np.clip(self.centre - half, *plant.disturbance.extent)
        self.upper = np.clip(self.centre + half, *plant.disturbance.extent)
        self.lower.flags.writeable = self.upper.flags.writeable = False

    @staticmethod
    def learn(errors: Array, known: Array, trains: np.ndarray) -> dict[str, Array]:
        """The tables for residuals less their centre: the shape from rows that train, radii from the rest."""
        seen = errors[trains]
        moments = seen.T @ seen / len(seen)
        variances = np.where(np.diag(moments) > 0, np.diag(moments), 1.0)
        # As if one more row had no correlation, so that the ellipsoid is never flat.
        shape = np.linalg.cholesky(moments + np.diag(variances) / len(seen))
        radii = np.linalg.norm(np.linalg.solve(shape, errors[~trains].T), axis=0)
        return {"shape": shape, "scores": np.sort(radii)[:, None]}

    def estimate(self, rank: int, known: Array) -> tuple[Array, Array, float | None]:
        """The box around the ellipsoid, and its radius. That is None for all of W."""
        return self.lower[rank], self.upper[rank], self.radii[rank] if rank <= self.count else None

    def tables(self, states: Array, rows: int) -> tuple[Array, Array]:
        """For responses by age: each row's margin for a radius of 1, and its answer to a steady w."""
        return summed(np.linalg.norm(states @ self.shape, axis=2), rows), summed(states, rows)

    def margins(self, states: Array, rows: int) -> Callable[[Situation, Array], Array]:
        """A function from a situation, and the margins for its box, to those for the ellipsoid."""
        reach, steady = self.tables(states, rows)

        def refine(s: Situation, for_box: Array) -> Array:
            off_centre = self.centre - (s.w_lower + s.w_upper) / 2
            return np.minimum(for_box, reach * s.w_detail + steady.dot(off_centre))

        return refine
