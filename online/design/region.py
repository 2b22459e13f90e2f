"""The region in which a signal lies: a box, cut by any general rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Region:
    """{z : lower ≤ z ≤ upper, H z ≤ h}, with a name for each coordinate. Bounds may be infinite.

    `extent`, of shape (2, size), is the smallest box around the region. It is carried along
    because finding it takes linear programs, which the target machine does not solve.
    """

    names: tuple[str, ...]
    lower: Array
    upper: Array
    H: Array
    h: Array
    extent: Array

    @classmethod
    def box(cls, names: tuple[str, ...], lower: ArrayLike, upper: ArrayLike) -> "Region":
        """A region with no general rows."""
        extent = np.array([lower, upper], dtype=float).reshape(2, len(names))
        return cls(names, extent[0], extent[1], np.zeros((0, len(names))), np.zeros(0), extent)

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def present(self) -> NDArray[np.bool_]:
        """Which of the upper bounds, lower bounds and general rows are finite, and so stand in `rows`."""
        return np.isfinite(np.concatenate([self.upper, self.lower, self.h]))

    @cached_property
    def rows(self) -> tuple[Array, Array]:
        """The region as F z ≤ f: finite upper bounds, then finite lower bounds, then H and h."""
        identity = np.eye(self.size)
        F = np.vstack([identity, -identity, self.H])
        f = np.concatenate([self.upper, -self.lower, self.h])
        return F[self.present], f[self.present]

    def drawn_in(self, margin: Array) -> "Region":
        """The points that stay inside when each coordinate moves by up to its margin."""
        extent = self.extent + np.outer([1, -1], margin)
        h = self.h - np.abs(self.H) @ margin
        return Region(self.names, self.lower + margin, self.upper - margin, self.H, h, extent)

    def contains(self, z: Array) -> bool:
        """Whether z lies in the region, with no tolerance."""
        inside = (self.lower <= z).all() and (z <= self.upper).all()
        return bool(inside and (self.H @ z <= self.h).all())
