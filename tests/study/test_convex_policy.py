"""The cvxpy policy, against the paper's problem written out for every corner of the box."""

import itertools
from dataclasses import replace
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

from online import Controller, DadMpcError, InputError
from online.design import Cost, Design
from online.design.plant import Region
from online.design.settings import Settings
from precompute import CvxpyPolicy
from tests.plants import make_plant

N = 3
WEIGHTS = (30.0, 8.0, 50.0)  # x1, x2, the general row


@pytest.fixture(scope="module")
def design():
    plant = make_plant(
        [[0.9, 0.5], [-0.2, 1.0]],
        [[1.0, 0.2], [0.3, -0.8]],
        x=([-2, -np.inf], [2, 1.5]),
        u=([-1, -0.5], [0.8, np.inf]),
        w=(-1, 1),
        G=[[0.5, 0.1], [0.0, 0.4]],
        E=[[0.3], [0.1]],
        c=[0.1, -0.2],
    )
    states = replace(plant.states, H=np.array([[1.0, 1.0]]), h=np.array([2.0]))
    inputs = replace(plant.inputs, H=np.array([[1.0, 2.0]]), h=np.array([1.5]))
    cost = Cost(np.array([[1.0, 0.3], [0.3, 0.5]]), np.diag([0.1, 0.0]), np.zeros(2), np.zeros(2))
    settings = Settings(horizon=N, slack_weight=WEIGHTS)
    return Design(
        "test", replace(plant, states=states, inputs=inputs), cost, settings, None, None, np.zeros((2, 2))
    )


def situation(seed, width=1.0, rows=None):
    rng = np.random.default_rng(seed)
    middle = rng.uniform(-0.3, 0.3, 2)
    # With ξ, these say that u(1) − u(2) ≤ 0.2.
    rows = rows or (np.array([[1.0, 0.0], [0.0, -1.0]]), np.array([[-1.0], [1.0]]), np.array([0.0, 0.2]))
    return SimpleNamespace(
        x=rng.uniform(-1.5, 1.5, 2),
        t=7,
        w_lower=middle - width * np.array([0.7, 0.4]),
        w_upper=middle + width * np.array([0.7, 0.4]),
        known=rng.normal(size=(N, 1)),
        reference=rng.uniform(1, 3, (N + 1, 2)),
        price=np.zeros((N, 2)),
        lower=np.array([-2, -np.inf]) - rng.uniform(0, 0.5, (N + 1, 2)),
        upper=np.array([2, 1.5]) + rng.uniform(0, 0.5, (N + 1, 2)),
        admissible=SimpleNamespace(rows=lambda: rows),
    )


def by_corners(design, s, stage_cost):
    """Simulate the affine policy along every sequence of corners, and constrain each trajectory."""
    plant, middle = design.plant, (s.w_lower + s.w_upper) / 2
    corners = list(itertools.product(*zip(s.w_lower, s.w_upper, strict=True)))
    w = np.array([[middle] * N, *itertools.product(corners, repeat=N)])  # the nominal sequence first
    each = np.ones((len(w), 1))
    F_x, F_u = np.array([[1, 0], [-1, 0], [0, 1], [1, 1]]), np.array([[1, 0], [-1, 0], [0, -1], [1, 2]])
    x, cost, constraints = cp.Constant(each * s.x), 0, []
    for i in range(N):
        planned, slack = cp.Variable((1, 2)), cp.Variable((1, 4))
        u = each @ planned + sum((w[:, j] - middle) @ cp.Variable((2, 2)) for j in range(i))
        if i == 0:
            first = planned
        cost += stage_cost(x[0] - s.reference[i], u[0])
        cost += cp.square(slack[0]) @ np.array(WEIGHTS)[[0, 0, 1, 2]]
        x = x @ plant.A.T + u @ plant.B.T + (w[:, i] @ plant.G.T + plant.E @ s.known[i] + plant.c)
        f_x = np.array([s.upper[i + 1, 0], -s.lower[i + 1, 0], s.upper[i + 1, 1], 2])
        kept = np.flatnonzero(np.isfinite(f_x))
        constraints.append((x @ F_x.T - each @ slack)[:, kept] <= each * f_x[kept])
        constraints.append(u @ F_u.T <= each * [0.8, 1, 0.5, 1.5])
    problem = cp.Problem(cp.Minimize(cost), [*constraints, first[0, 0] - first[0, 1] <= 0.2])
    problem.solve(solver=cp.CLARABEL)
    return first.value[0], problem.value


def quadratic(design):
    return lambda x, u: cp.quad_form(x, design.cost.Q) + cp.quad_form(u, design.cost.R)


def assert_same(answer, expected):
    assert answer[0] == pytest.approx(expected[0], abs=1e-4)
    assert answer[1] == pytest.approx(expected[1], rel=1e-6)


def test_one_compiled_policy_solves_each_situation(design):
    policy, opened = CvxpyPolicy(design), situation(3)
    opened.upper[2] = np.inf
    for s in [situation(0), situation(1, width=0.0), opened, situation(2, width=0.5)]:
        assert_same(policy.solve(s), by_corners(design, s, quadratic(design)))


def test_takes_any_convex_stage_cost(design):
    def stage_cost(x, u):
        return cp.norm1(x) + cp.sum(cp.huber(u, 0.2)) + cp.sum_squares(u)

    s = situation(4)
    assert_same(CvxpyPolicy(design, stage_cost).solve(s), by_corners(design, s, stage_cost))


@pytest.mark.parametrize("stage_cost", [lambda x, u: -cp.norm1(x), lambda x, u: cp.abs(x)])
def test_refuses_a_cost_that_is_not_a_convex_number(design, stage_cost):
    with pytest.raises(InputError, match="convex"):
        CvxpyPolicy(design, stage_cost)


def test_an_empty_admissible_set_is_an_error(design):
    beyond_U = np.array([[1.0, 0.0]]), np.zeros((1, 0)), np.array([-5.0])
    with pytest.raises(DadMpcError, match=r"step 7 \(infeasible"):
        CvxpyPolicy(design)(situation(0, rows=beyond_U))


def test_with_no_bounds_it_is_the_finite_horizon_regulator(design):
    free = Region.box(("a", "b"), [-np.inf] * 2, [np.inf] * 2)
    plant = replace(design.plant, states=free, inputs=free, c=np.zeros(2))
    A, B, Q, R = plant.A, plant.B, design.cost.Q, np.eye(2)
    design = replace(design, plant=plant, cost=replace(design.cost, R=R), settings=Settings(horizon=N))
    P = np.zeros((2, 2))
    for _ in range(N):
        gain = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
        P = Q + A.T @ P @ (A + B @ gain)
    policy = CvxpyPolicy(design)
    step = Controller(design, policy=policy, backup=policy).step([1.0, -2.0], [0.0])
    assert step.u == pytest.approx(gain @ [1, -2], abs=1e-6)
