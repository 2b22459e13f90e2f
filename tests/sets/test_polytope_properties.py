"""Seeded polyhedra against rational arithmetic.

Small integer data makes empty, flat, unbounded and degenerate sets common. The exact answer is worked out
for those integers, while `Polytope` is given the same set scaled, shifted and rounded.
"""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from precompute.sets.polytope import Polytope
from tests.sets import rational

SEEDS = (36, 43, 45, 86, 126, 168, 171)  # each has exposed a fault; any other must pass too
DISGUISES = {"plain": (0, 0), "scaled": (8, 0), "far": (0, 1e6), "scaled and far": (5, 1e4)}


@dataclass
class Disguise:
    """x = unit · (z + shift), for z in the integer set."""

    rng: np.random.Generator
    unit: np.ndarray
    shift: np.ndarray
    decades: float

    @classmethod
    def draw(cls, seed, name):
        rng = np.random.default_rng(seed)
        n, (decades, distance) = rng.integers(1, 5), DISGUISES[name]
        return cls(rng, 10 ** rng.uniform(-decades, decades, n), distance * rng.normal(size=n), decades)

    def integer_rows(self):
        n = len(self.unit)
        H = self.rng.integers(-2, 3, (self.rng.integers(1, 4 * n + 2), n))
        h = self.rng.integers(-1, 5, len(H))
        if self.rng.random() < 0.3:  # an equality, written at another scale
            H, h = np.vstack([H, -3 * H[:1]]), np.r_[h, -3 * h[:1]]
        if self.rng.random() < 0.4:
            H, h = np.vstack([H, np.eye(n, dtype=int), -np.eye(n, dtype=int)]), np.r_[h, [2] * 2 * n]
        return H, h

    def polytope(self, H, h):
        size = 10 ** self.rng.uniform(-self.decades, self.decades, len(h))
        return Polytope(H / self.unit * size[:, None], (h + H @ self.shift) * size)

    def assert_same(self, polytope, points, rays, lines):
        """The support agrees along the axes and along random directions."""
        n = len(self.unit)
        for c in np.vstack([np.eye(n, dtype=int), self.rng.integers(-3, 4, (4, n))]):
            found = polytope.support(c / self.unit) - c @ self.shift
            assert found == pytest.approx(rational.support(points, rays, lines, c), abs=1e-6)


def assert_same_points(found, expected):
    assert len(found) == len(expected)
    for point in expected.astype(float):
        assert np.abs(found - point).max(axis=1).min() < 1e-6


@pytest.mark.parametrize("name", DISGUISES)
@pytest.mark.parametrize("seed", SEEDS)
def test_rows_to_vertices(seed, name):
    disguise = Disguise.draw(seed, name)
    H, h = disguise.integer_rows()
    points, rays, lines = rational.generators(H, h)
    p = disguise.polytope(H, h)

    assert p.is_empty() == (len(points) == 0)
    disguise.assert_same(p.minimal(), points, rays, lines)
    if p.is_empty():
        return
    assert p.is_bounded() == (len(rays) + len(lines) == 0)
    assert len(p.minimal().h) == rational.row_count(H, h)
    assert (len(p.vertices()), len(p.rays())) == (len(points), len(rays) + 2 * len(lines))
    assert all(p.contains(vertex) for vertex in p.vertices())
    if len(lines) == 0:
        assert_same_points(p.vertices() / disguise.unit - disguise.shift, points)
    again = Polytope.from_vertices(p.vertices(), p.rays())
    disguise.assert_same(again, points, rays, lines)
    assert p.contains(again)
    assert again.contains(p)


@pytest.mark.parametrize("name", ["plain", "scaled and far"])
@pytest.mark.parametrize("seed", SEEDS)
def test_points_to_rows(seed, name):
    disguise = Disguise.draw(seed, name)
    rng, n = disguise.rng, len(disguise.unit)
    rank = n if rng.random() < 0.6 else rng.integers(0, n)
    cloud = rng.integers(-2, 3, (rng.integers(1, 20), rank)) @ rng.integers(-2, 3, (rank, n))
    H, h = rational.rows(cloud, cloud[:0])
    points, rays, lines = rational.generators(H, h)
    p = Polytope.from_vertices(disguise.unit * (cloud + disguise.shift))

    assert len(p.h) == rational.row_count(H, h)
    assert_same_points(p.vertices() / disguise.unit - disguise.shift, points)
    disguise.assert_same(p, points, rays, lines)
    if np.linalg.matrix_rank(cloud - cloud[0]) < n:
        assert p.volume() == 0
    else:
        volume = ConvexHull(cloud).volume if n > 1 else np.ptp(cloud)
        assert p.volume() / disguise.unit.prod() == pytest.approx(volume, rel=1e-7)


@pytest.mark.parametrize("name", ["plain", "scaled and far"])
@pytest.mark.parametrize("seed", SEEDS[::2])
def test_operations(seed, name):
    disguise = Disguise.draw(seed, name)
    rng, unit, shift, n = disguise.rng, disguise.unit, disguise.shift, len(disguise.unit)
    H, h = disguise.integer_rows()
    points, rays, lines = rational.generators(H, h)
    p = disguise.polytope(H, h)
    corners = rng.integers(-1, 2, (rng.integers(1, 4), n))
    q = Polytope.from_vertices(corners * unit)

    disguise.assert_same(p.minkowski_sum(q), (points[:, None] + corners).reshape(-1, n), rays, lines)
    eroded = rational.generators(H, h - (H @ corners.T).max(axis=1))
    disguise.assert_same(p.pontryagin_difference(q), *eroded)

    M = rng.integers(-1, 2, (n, n))  # often singular
    mapping = unit[:, None] * M / unit, unit * (shift - M @ shift)
    disguise.assert_same(p.image(*mapping), points @ M.T, rays @ M.T, lines @ M.T)
    disguise.assert_same(p.preimage(*mapping), *rational.generators(H @ M, h))

    F, f = disguise.integer_rows()
    other = disguise.polytope(F, f)
    disguise.assert_same(p.intersection(other), *rational.generators(np.vstack([H, F]), np.r_[h, f]))
    inside = all(rational.support(points, rays, lines, row) <= bound for row, bound in zip(F, f, strict=True))
    assert other.contains(p) == inside

    keep = rng.permutation(n)[: max(n - 1, 1)]
    shadow = Disguise(rng, unit[keep], shift[keep], 0)
    shadow.assert_same(p.project(keep), points[:, keep], rays[:, keep], lines[:, keep])
