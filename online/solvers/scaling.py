"""Constraints on the first input as solvers are given them, scaled so that one tolerance suits all."""

import numpy as np

from online.design.plant import Array

MARGIN = 1e-6  # what each row has to spare, once it is scaled


class ScaledConstraints:
    """`rows` · (u, ξ) ≤ `offset` − `slope` · drift, where the drift is the next state at u = 0 and w = 0.

    Rows with no bound or no margin are left out: `kept` tells which remain, and `weight` their factors.
    """

    def __init__(self, rows: Array, offset: Array, slope: Array, margin: Array) -> None:
        self.kept = kept = np.isfinite(offset) & (margin > 0)
        self.weight = weight = MARGIN / margin[kept]
        self.rows = rows[kept] * weight[:, None]
        self.offset = offset[kept] * weight
        self.slope = slope[kept] * weight[:, None]

    def bounds(self, drift: Array, shift: Array | None) -> Array:
        """The right-hand side, with `shift` added to each row's bound before it is scaled."""
        bounds = self.offset - self.slope.dot(drift)
        return bounds if shift is None else bounds + shift[self.kept] * self.weight
