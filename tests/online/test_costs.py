"""The terminal cost, S, the input reference and the limits along the plan, against LQR and cvxpy."""

import copy
import logging
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from online import Controller, InputError
from online.policy import AffinePolicy
from online.storage.artifact import format_version, load
from precompute import CvxpyPolicy, build, save, simulate
from precompute.errors import ProblemError
from precompute.problem.arrays import problem_from

# The operating point of LinearMPC.jl's issue 46: u = 50 holds x = 20.
TANK = {
    "model": {"A": [[0.9]], "B": [[0.2]], "c": [-8]},
    "states": {"lower": [10], "upper": [30]},
    "inputs": {"lower": [0], "upper": [100]},
    "disturbance": {"lower": [-0.3], "upper": [0.3]},
    "cost": {"Q": [[1]], "R": [[0.1]], "reference": [20]},
    "controller": {"gains": "fixed"},
    "sets": {"count": 2},
}
CART = {
    "model": {"A": [[1, 0.1], [0, 1]], "B": [[0.005], [0.1]]},
    "inputs": {"lower": [-1], "upper": [1]},
    "disturbance": {"lower": [-0.001, -0.001], "upper": [0.001, 0.001]},
    "cost": {"Q": np.eye(2), "R": [[1]]},
    "controller": {"horizon": 3},
}
METHODS = ("explicit", "implicit", "none")


def changed(tables, **changes):
    tables = copy.deepcopy(tables)
    for heading, values in changes.items():
        tables.setdefault(heading, {}).update(values)
    return tables


def loop(controller, model, x, steps, w=0.0, **given):
    """The states and inputs on a plant given by its own numbers."""
    A, B, states, inputs = np.array(model["A"]), np.array(model["B"]), [np.array(x, dtype=float)], []
    for _ in range(steps):
        step = controller.step(states[-1], **given)
        assert step.status in ("ok", "backup")
        inputs.append(step.u)
        pushed = np.dot(model["E"], given["known"]) if "E" in model else 0
        states.append(A @ states[-1] + B @ step.u + model.get("c", 0) + pushed + w)
    return np.array(states), np.array(inputs)


def lqr(A, B, Q, R):
    A, B = np.array(A), np.array(B)
    P = solve_discrete_are(A, B, Q, R)
    return P, -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("as_matrix", [False, True])
def test_with_a_terminal_cost_and_input_limits_alone_it_is_lqr(method, as_matrix):
    P, K = lqr(*CART["model"].values(), np.eye(2), np.eye(1))
    cost = {"terminal": P if as_matrix else "riccati", "reference": [5, 0]}
    controller = Controller(build(changed(CART, cost=cost, sets={"method": method})))
    x, u = loop(controller, CART["model"], [5.5, 0.1], 20)
    assert u == pytest.approx((x[:-1] - [5, 0]) @ K.T, abs=1e-7)
    assert controller.step([50, 0]).u == pytest.approx([-1])


def test_s_is_lqr_on_the_change_of_the_input():
    A, B = np.array(CART["model"]["A"]), np.array(CART["model"]["B"])
    K = lqr(np.block([[A, B], [0, 0, 1]]), np.vstack([B, 1]), np.diag([1, 1, 0]), np.array([[3]]))[1]
    tables = changed(CART, cost={"S": [[3]], "terminal": "riccati"})
    del tables["cost"]["R"]
    x, u = loop(Controller(build(tables)), CART["model"], [0.5, 0], 20)
    last = np.vstack([0, u[:-1]])
    assert u - last == pytest.approx(np.hstack([x[:-1], last]) @ K.T, abs=1e-6)


def test_riccati_is_an_endless_horizon_with_a_price_and_a_reference_that_costs_to_hold():
    short = build(changed(TANK, cost={"terminal": "riccati", "price": [0.3]}, controller={"horizon": 1}))
    long = build(changed(TANK, cost={"price": [0.3]}, controller={"horizon": 120}))
    assert Controller(short).step([19]).u == pytest.approx(Controller(long).step([19]).u, abs=1e-6)


def test_riccati_leaves_alone_an_integrator_that_costs_nothing():
    design = build(changed(CART, cost={"Q": np.diag([0, 1]), "terminal": "riccati"}))
    K = lqr([[1]], [[0.1]], np.eye(1), np.eye(1))[1]
    assert Controller(design).step([100, 0.5]).u == pytest.approx(0.5 * K[0], rel=1e-4)


def test_a_terminal_cost_is_added_only_where_the_loop_would_be_unstable(caplog, paper_design):
    unstable = changed(CART, model={"A": [[1, 0.1], [0.2, 1]]}, sets={"method": "none"})
    with caplog.at_level(logging.WARNING):
        assert build(TANK).cost.terminal is None
        without = build(changed(unstable, cost={"terminal": "none"}))
        assert "terminal" not in caplog.text
        design = build(unstable)
    assert 'terminal = "riccati" was added' in caplog.text
    assert abs(loop(Controller(design), unstable["model"], [0.1, 0], 80)[0][-1, 0]) < 1e-3
    assert abs(loop(Controller(without), unstable["model"], [0.1, 0], 80)[0][-1, 0]) > 1
    assert paper_design.cost.terminal is None


def test_a_sluggish_loop_is_mentioned_and_left_as_it_is(caplog):
    with caplog.at_level(logging.INFO):
        build(TANK)
        assert "slow to settle" not in caplog.text
        assert build(CART).cost.terminal is None
    assert "slow to settle" in caplog.text


def test_without_an_input_reference_the_plant_settles_as_it_did():
    design = build(changed(TANK, controller={"gains": "free"}, disturbance={"lower": [-0.1], "upper": [0.1]}))
    assert loop(Controller(design), TANK["model"], [20], 100)[0][-1] == pytest.approx([17.451], abs=1e-3)
    assert format_version(design) == 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "cost", [{"input_reference": [50]}, {"input_reference": "auto", "S": [[1]], "terminal": "riccati"}]
)
def test_a_steady_error_in_the_model_leaves_no_offset(method, cost, tmp_path):
    save(build(changed(TANK, cost=cost, sets={"method": method})), tmp_path / "tank.h5")
    design, true = load(tmp_path / "tank.h5"), TANK["model"] | {"B": [[0.203]]}
    assert loop(Controller(design), TANK["model"], [20], 3)[1] == pytest.approx(np.full((3, 1), 50))
    assert loop(Controller(design), true, [20], 300, w=0.1)[0][-1] == pytest.approx([20], abs=1e-5)
    assert loop(Controller(design, bias_gain=0), true, [20], 60, w=0.1)[0][-1] > 20.3


def test_an_error_beyond_w_leaves_no_offset_either_and_a_spike_little_trace():
    design = build(changed(TANK, cost={"input_reference": "auto"}, backup={"raises": [""]}))
    handing_over = Controller(replace(design, backup=None))
    assert loop(handing_over, TANK["model"], [20], 800, w=1)[0][-1] == pytest.approx([20], abs=1e-5)
    assert loop(Controller(design), TANK["model"], [20], 400, w=1)[0][-1] == pytest.approx([20], abs=1e-5)
    controller = Controller(design)
    for y in (20, 20, 27):
        after = controller.step([y]).expected
    assert loop(controller, TANK["model"], after, 40)[0].min() > 19.9


def test_auto_follows_the_reference_and_the_known_signals_through_a_lag():
    model = {"A": [[0.9]], "B": [[0.05]], "B_lags": [[[0.15]]], "E": [[0.1]], "c": [-8]}
    cost = {"input_reference": "auto", "terminal": "riccati"}
    design = build(changed(TANK, model=model, cost=cost, known={"lower": [0], "upper": [9]}))
    controller, x, last = Controller(design), 20.0, 47.5
    for _ in range(300):
        u = controller.step([x], [5], reference=[24]).u[0]
        x, last = 0.9 * x + 0.05 * u + 0.15 * last + 0.5 - 8 - 0.2, u
    assert x == pytest.approx(24, abs=1e-5)


def test_a_rate_gives_the_control_of_a_state_made_by_hand():
    """The cruise control of do-mpc's issue 480."""
    shared = {
        "disturbance": {"lower": [-0.02], "upper": [0.02]},
        "controller": {"horizon": 10},
        "sets": {"count": 2},
    }
    by_hand = shared | {
        "model": {"A": [[0.98, 0.8], [0, 1]], "B": [[0.8], [1]], "G": [[1], [0]]},
        "states": {"lower": [-1, 0], "upper": [22, 1], "hard_lower": [-np.inf, 0], "hard_upper": [np.inf, 1]},
        "inputs": {"lower": [-0.05], "upper": [0.05]},
        "cost": {"Q": np.diag([1, 0]), "R": [[1]], "reference": [20, 0]},
    }
    by_key = shared | {
        "model": {"A": [[0.98]], "B": [[0.8]]},
        "states": {"lower": [-1], "upper": [22]},
        "inputs": {"lower": [0], "upper": [1], "rate": [0.05]},
        "cost": {"Q": [[1]], "S": [[1]], "reference": [20]},
    }
    expected = loop(Controller(build(by_hand)), by_hand["model"], [5, 0.125], 70)[0]
    for gains in ("free", "fixed"):
        u = loop(Controller(build(by_key), gains=gains), by_key["model"], [5], 70)[1]
        assert u[:, 0] == pytest.approx(expected[1:, 1], abs=5e-3)


@pytest.mark.parametrize("gains", ["fixed", "free"])
@pytest.mark.parametrize("method", METHODS)
def test_the_plan_keeps_its_limits_and_agrees_with_cvxpy(method, gains):
    tables = changed(
        TANK,
        model={"E": [[0.1]]},
        known={"lower": [0], "upper": [2]},
        inputs={"rate": [4]},
        cost={
            "R": [[1e-3]],
            "S": [[1e-3]],
            "input_reference": "auto",
            "terminal": "riccati",
            "price": [0.01],
        },
        controller={"gains": gains, "horizon": 5},
        sets={"method": method},
    )
    if method != "none":
        tables["mixed"] = {"Hx": [[0.5]], "Hu": [[1]], "h": [72]}
    design = build(tables)
    fast, oracle, plans = AffinePolicy(design), CvxpyPolicy(design, gains=gains), []

    def compared(situation):
        plans.append((fast.propose(situation).plan(), *fast.solve(situation), *oracle.solve(situation)))
        return plans[-1][1]

    controller = Controller(design, policy=compared, backup=compared if method == "none" else None)
    forecasts = {"reference": [[20], [25], [32]], "price": [[0.02], [0]]}
    loop(controller, tables["model"], [20], 8, w=0.2, known=[1], **forecasts)
    for _, u, cost, expected_u, expected_cost in plans:
        assert u == pytest.approx(expected_u, abs=1e-3)
        assert cost == pytest.approx(expected_cost, rel=1e-5)
    assert max(np.abs(np.diff(plan.u[:, 0])).max() for plan, *_ in plans) == pytest.approx(4, abs=1e-6)
    if method != "none":
        assert 71.5 < max((0.5 * plan.x[:-1] + plan.u).max() for plan, *_ in plans) < 72 + 1e-3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cost": {"terminal": "lqr"}}, 'Write "riccati", "none" or a matrix'),
        ({"cost": {"terminal": [[-1]]}}, "terminal is not positive semidefinite"),
        ({"cost": {"terminal": True}}, "terminal is True"),
        ({"cost": {"S": np.eye(2)}}, "S is 2 by 2"),
        ({"cost": {"input_reference": "mean"}}, 'Write "auto" or one number for each input'),
        ({"cost": {"input_reference": [1, 2]}}, "input_reference has 2 numbers"),
        ({"controller": {"gains": "lqr"}}, 'Choose "fixed" or "free"'),
        ({"controller": {"bias_gain": 2}}, "Give a share from 0 to 1"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy(change, message):
    with pytest.raises(ProblemError, match=message):
        problem_from(changed(TANK, **change))


def test_gains_are_checked_as_a_keyword(paper_design):
    with pytest.raises(InputError, match="gains is 1"):
        Controller(paper_design, gains=1)


def test_simulate_reports_the_cost_of_the_change_and_of_the_distance_from_the_input_reference():
    design = build(changed(TANK, cost={"input_reference": "auto", "S": [[2]], "terminal": "riccati"}))
    run = simulate(design, steps=20, start=[15])
    x, u = run.x[:-1, 0], run.u[:, 0]
    change = np.diff(u, prepend=47.5)  # the input that held the start
    assert run.figures["cost"] == pytest.approx(np.sum((x - 20) ** 2 + 0.1 * (u - 50) ** 2 + 2 * change**2))
