import cvxpy as cp
import daqp
import numpy as np
import pytest

from online.solvers.nearest import nearest_point


@pytest.fixture(params=["working", "lying"])
def solver(request, monkeypatch):
    if request.param == "lying":
        monkeypatch.setattr(daqp, "solve", lambda H, f, A, *a, **k: (0 * f, 0, 1, {"lam": np.zeros(len(A))}))


def test_agrees_with_clarabel(solver):
    rng, empty = np.random.default_rng(0), 0
    for size in [1, 2, 3, 5, 8] * 6:
        G, g = rng.normal(size=(3 * size, size)), rng.normal(size=3 * size) + 0.5
        G, g = np.vstack([G, G[:1]]), np.append(g, g[0])
        y = cp.Variable(size)
        cp.Problem(cp.Minimize(cp.sum_squares(y)), [G @ y <= g]).solve(solver=cp.CLARABEL)
        found = nearest_point(G, g)
        empty += y.value is None
        assert found is None if y.value is None else found == pytest.approx(y.value, abs=1e-4)
    assert 3 < empty < 27


def test_a_zero_row_with_a_negative_bound_is_empty(solver):
    # The kind of github.com/darnstrom/daqp/issues/82.
    assert nearest_point(np.array([[0.0, 0], [1, 0]]), np.array([-0.2693082025353519, 1])) is None
