"""Operations on the regions of a plant."""

from functools import lru_cache

import numpy as np

from online.design.plant import Array, Region
from online.design.scales import middle
from precompute.errors import GeometryError
from precompute.sets.geometry.rounding import NOISE, product, snapped
from precompute.sets.polytope import Polytope


def support(region: Region, directions: Array) -> Array:
    """For each row c of `directions`, the largest c z over the region, which may be infinite."""
    if len(region.h) == 0:
        ends = np.where(directions > 0, region.upper, np.where(directions < 0, region.lower, 0.0))
        return (directions * ends).sum(axis=1)
    points, rays = generators(region)
    return np.where(
        (product(directions, rays.T) > 0).any(axis=1), np.inf, (directions @ points.T).max(axis=1)
    )


def extreme_points(region: Region, directions: Array) -> Array:
    """For each row of `directions`, a point of the region as far along it as a finite corner is."""
    if len(region.h) == 0:
        ends = np.where(directions > 0, region.upper, region.lower)
        return np.where(np.isfinite(ends), ends, middle(region))
    points = generators(region)[0]
    return points[(directions @ points.T).argmax(axis=1)]


@lru_cache(maxsize=16)
def generators(region: Region) -> tuple[Array, Array]:
    """Points and rays with region = conv(points) + cone(rays)."""
    polytope = Polytope(*region.rows)
    if polytope.is_empty():
        raise GeometryError(f"No value of {', '.join(region.names)} meets all its bounds and rows.")
    return polytope.vertices(), polytope.rays()


def in_units(region: Region, origin: Array, unit: Array) -> Region:
    """The region of (z − origin) / unit."""
    bounds = region.lower, region.upper, region.extent
    lower, upper, extent = (snapped(bound - origin, np.abs(origin), NOISE) / unit for bound in bounds)
    h = snapped(region.h - region.H @ origin, np.abs(region.H) @ np.abs(origin), NOISE)
    return Region(region.names, lower, upper, region.H * unit, h, extent)


def resized(region: Region, about: Array, factor: float) -> Region:
    """The region scaled by a positive factor about a point."""
    lower, upper, extent = (about + factor * (b - about) for b in (region.lower, region.upper, region.extent))
    h = region.H @ about + factor * (region.h - region.H @ about)
    return Region(region.names, lower, upper, region.H, h, extent)


def box_rows(lower: Array, upper: Array) -> tuple[Array, Array]:
    """The finite sides of a box, as H z ≤ h."""
    H, h = np.vstack([np.eye(len(upper)), -np.eye(len(lower))]), np.concatenate([upper, -lower])
    return H[np.isfinite(h)], h[np.isfinite(h)]


def with_memory(region: Region, size: int) -> Region:
    """A region of the first states as one of all `size` states. Memory has no bounds."""
    taken = sum(name.startswith("memory ") for name in region.names)
    names = tuple(f"memory {taken + i + 1}" for i in range(size - region.size))
    return joined(region, Region.box(names, [-np.inf] * len(names), [np.inf] * len(names)))


def joined(region: Region, box: Region) -> Region:
    """The region with the coordinates of a box after its own."""
    return Region(
        region.names + box.names,
        np.concatenate([region.lower, box.lower]),
        np.concatenate([region.upper, box.upper]),
        np.pad(region.H, ((0, 0), (0, box.size))),
        region.h,
        np.hstack([region.extent, box.extent]),
    )
