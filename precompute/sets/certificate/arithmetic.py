"""What the certificate needs from an arithmetic, and the floating-point one."""

from typing import Protocol

import numpy as np

from online.plant import Array
from precompute.sets.certificate.cover import cover

_BLOCK = 4096  # points checked at once, to bound memory
_THICKEN = 1e-10  # of a region's size, so that a flat W or D has an inside; far below the room


class Arithmetic(Protocol):
    """Arrays of its numbers hold floats or Fractions."""

    name: str

    def numbers(self, array: Array) -> Array:
        """Stored floats as numbers of this arithmetic, unchanged in value."""

    def generators(self, H: Array, h: Array, origin: Array, unit: Array, flat: bool) -> tuple[Array, Array]:
        """Points and rays whose hull holds {x : H x ≤ h}, which lies about `origin` and may be `flat`."""

    def satisfied(self, H: Array, h: Array, points: Array) -> bool:
        """Whether H x ≤ h at all the points, with no tolerance."""


class FloatingPoint:
    """Double precision. The sets are built with enough to spare that it needs no tolerance either."""

    name = "float"

    def numbers(self, array: Array) -> Array:
        return array

    def generators(self, H: Array, h: Array, origin: Array, unit: Array, flat: bool) -> tuple[Array, Array]:
        H, h = H * unit, h - H @ origin
        if flat:
            # The thickening would be lost in an LP solver's tolerance, were the region not magnified first.
            H, unit = H * 1e-3, unit * 1e-3
            h = h + _THICKEN * 1e3 * np.abs(H).sum(axis=1)
        points, rays = cover(H, h)
        return origin + unit * points, rays

    def satisfied(self, H: Array, h: Array, points: Array) -> bool:
        return all((points[i : i + _BLOCK] @ H.T <= h).all() for i in range(0, len(points), _BLOCK))
