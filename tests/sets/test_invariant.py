"""`pre` and `maximal_invariant`. The textbook is Borrelli, Bemporad and Morari, as in MPT3's tests."""

import numpy as np
import pytest

from precompute import Polytope, maximal_invariant, pre
from precompute.errors import GeometryError

UNSTABLE, STABLE, B = [[1.5, 0], [1, -1.5]], [[0.5, 0], [1, -0.5]], [[1], [0]]
X, U = Polytope.box([-10, -10], [10, 10]), Polytope.box([-5], [5])


def square(radius):
    return Polytope.box([-radius] * 2, [radius] * 2)


def assert_same(found, H, h, tolerance):
    expected = Polytope(H, h)
    assert len(found.h) == len(h)
    for one, other in ((found, expected), (expected, found)):
        assert [one.support(row) for row in other.H] == pytest.approx(other.h, abs=tolerance)


def test_textbook_pre():
    found = pre(X, UNSTABLE, B, U, square(1))
    assert_same(found, [[1.5, 0], [-1.5, 0], [1, -1.5], [-1, 1.5]], [14, 14, 9, 9], 1e-12)


def test_textbook_invariant_set():
    H = [[0, 1.24807544150677], [0, -1.24807544150677], [1, -1.5], [-1, 1.5]]
    found = maximal_invariant(X, UNSTABLE, B, U, square(0.1))
    assert_same(found, H, [4.64284423092339] * 2 + [3.62000646929322] * 2, 1e-4)
    assert pre(found, UNSTABLE, B, U, square(0.1)).contains(found)


def test_textbook_autonomous():
    assert_same(pre(X, STABLE, W=square(1)), [[1, 0], [1, -0.5], [-1, 0], [-1, 0.5]], [18, 9, 18, 9], 1e-12)
    H = [[1, -0.5], [-1, 0.5], [1, 0], [0, 1], [-1, 0], [0, -1]]
    assert_same(maximal_invariant(X, STABLE, W=square(1)), H, [9, 9, 10, 10, 10, 10], 1e-4)


def test_a_known_signal_costs_less_than_an_unknown_one():
    interval, swing = Polytope.box([-1], [1]), Polytope.box([-2], [2])
    assert pre(interval, [[1]], [[1]], U, E=[[1]], D=swing).support([1]) == pytest.approx(1 + 5 - 2)
    assert pre(interval, [[1]], [[1]], U, swing).is_empty()


def test_no_invariant_set_is_the_empty_set():
    assert maximal_invariant(X, UNSTABLE, B, U, square(3)).is_empty()


def test_sets_with_no_room_for_a_margin_are_found():
    quarter_turn = [[0, -1], [1, 0]]
    assert maximal_invariant(Polytope.box([-1, -2], [3, 2]), quarter_turn).volume() == pytest.approx(4)
    line = Polytope.from_vertices([[-1, -1], [1, 1]])
    assert maximal_invariant(line, np.eye(2) / 2).contains(line)


def test_a_matrix_needs_its_region():
    with pytest.raises(GeometryError, match="matrix E and the Polytope D"):
        pre(X, STABLE, E=B)
    with pytest.raises(GeometryError, match="B must have 2 rows"):
        pre(X, STABLE, [[1, 0]], U)
