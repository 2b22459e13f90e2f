"""Exact answers for polyhedra with small integer data, from pycddlib."""

import numpy as np
import pytest

cdd = pytest.importorskip("cdd")


def _matrix(rows, kind):
    matrix = cdd.Matrix(np.asarray(rows).tolist(), number_type="fraction")
    matrix.rep_type = kind
    return matrix


def _inequalities(H, h):
    return _matrix(np.vstack([np.c_[h, -H], np.eye(H.shape[1] + 1, dtype=int)[0]]), cdd.RepType.INEQUALITY)


def generators(H, h):
    """Points, rays and lines of {x : H x ≤ h}, as Fractions."""
    found = cdd.Polyhedron(_inequalities(H, h)).get_generators()
    table = np.array(found[:], dtype=object).reshape(-1, H.shape[1] + 1)
    is_line = np.isin(np.arange(len(table)), list(found.lin_set))
    return table[table[:, 0] != 0, 1:], table[(table[:, 0] == 0) & ~is_line, 1:], table[is_line, 1:]


def row_count(H, h):
    """The fewest rows that describe a set that is not empty, with two for an equality."""
    matrix = _inequalities(H, h)
    matrix.canonicalize()
    return sum(any(row[1:]) for row in matrix) + len(matrix.lin_set)


def rows(points, rays):
    """H and h of conv(points) + cone(rays), as Fractions."""
    table = np.vstack([np.c_[np.ones(len(points), int), points], np.c_[np.zeros(len(rays), int), rays]])
    found = cdd.Polyhedron(_matrix(table, cdd.RepType.GENERATOR)).get_inequalities()
    table = np.array(found[:], dtype=object).reshape(-1, points.shape[1] + 1)
    table = np.vstack([table, -table[sorted(found.lin_set)]])
    return -table[:, 1:], table[:, 0]


def support(points, rays, lines, direction):
    if len(points) == 0:
        return -np.inf
    return (
        np.inf if (np.vstack([rays, lines, -lines]) @ direction > 0).any() else float(max(points @ direction))
    )
