"""Whatever the cost and the solver do, a step gets a plan, in a bounded number of iterations."""

import tomllib
from dataclasses import replace
from pathlib import Path

import daqp
import numpy as np
import pytest

from online import Controller
from online.policy import AffinePolicy, gains
from online.policy.responses import fixed_tightening
from precompute import CvxpyPolicy, build, simulate
from tests.online.support import START, drive, noise
from tests.pipeline.problems import EXAMPLES

PLANTS = Path(__file__).parent / "plants"


@pytest.fixture
def solver(monkeypatch):
    """Counts DAQP's set-ups, and notes the size, the flag and the iterations of each solve."""

    class Watched(daqp.Model):
        set_ups, solves = 0, []

        def setup(self, *arguments):
            Watched.set_ups += 1
            return super().setup(*arguments)

        def update(self, *arguments, **keywords):
            flag = super().update(*arguments, **keywords)
            if flag < 0:  # it sees at once that some bounds cross
                Watched.solves.append((len(arguments[1]), flag, 0))
            return flag

        def solve(self):
            y, _, flag, info = answer = super().solve()
            Watched.solves.append((len(y), flag, info["iterations"]))
            return answer

    monkeypatch.setattr(daqp, "Model", Watched)
    return Watched


def test_fixed_gains_agree_with_cvxpy(paper_design):
    design = Controller(paper_design, gains="fixed").design
    oracle = CvxpyPolicy(design, gains="fixed")
    ours, theirs = (drive(Controller(design, policy=p), START, noise, 25)[0] for p in (None, oracle))
    assert ours == pytest.approx(theirs, abs=1e-4)


def test_the_margins_of_fixed_gains_are_the_worst_case_under_the_feedback(paper_design):
    plant, K = (
        replace(paper_design.plant, disturbance=paper_design.plant.disturbance.drawn_in(np.full(2, 2.5))),
        paper_design.feedback,
    )
    design = replace(
        paper_design, plant=plant, settings=paper_design.settings.override(horizon=3, gains="fixed")
    )
    p = AffinePolicy(design).program.prediction
    x, worst = np.zeros((1, 2)), []
    for _ in range(3):  # every sequence of corners
        x = (x @ (plant.A + plant.B @ K).T + np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])[:, None]).reshape(
            -1, 2
        )
        worst.append((x @ p.state_rows.T).max(axis=0))
    assert fixed_tightening(design, p).sum(axis=1) == pytest.approx(
        np.r_[*worst, np.zeros(4)]
    )  # U keeps none


def test_the_full_program_is_warm_at_the_first_step(paper_design, solver):
    controller = Controller(paper_design, alpha=0)
    cold = max(iterations for _, _, iterations in solver.solves)
    solver.solves.clear()
    drive(controller, START, noise, 20)
    assert 0 < max(iterations for size, _, iterations in solver.solves if size > 8) < cold / 3


def test_a_slow_full_program_gives_way_to_the_fixed_gains_and_is_tried_ever_less(
    paper_design, solver, monkeypatch
):
    monkeypatch.setattr(gains, "_FEWEST_ITERATIONS", 1)
    hurried = replace(paper_design, plant=replace(paper_design.plant, sample_time=1e-9))
    controller, set_ups = Controller(hurried, alpha=0), solver.set_ups
    solver.solves.clear()
    states, steps = drive(controller, START, noise, 40)
    assert {step.status for step in steps} == {"ok"}
    assert 3 <= sum(size > 8 for size, _, _ in solver.solves) <= 8
    assert solver.set_ups == set_ups
    assert states == pytest.approx(
        drive(Controller(hurried, alpha=0, gains="fixed"), START, noise, 40)[0], abs=1e-6
    )


def test_a_failed_solve_sets_nothing_up_and_spoils_no_later_one(paper_design, solver):
    controller = Controller(paper_design, alpha=0, gains="fixed")
    set_ups = solver.set_ups
    assert controller.step([0, 500]).status == "recovering"
    assert any(size == 8 and flag < 0 for size, flag, _ in solver.solves)
    after = controller.step(START)
    assert solver.set_ups == set_ups
    assert after.status == "ok"
    assert after.u == pytest.approx(Controller(paper_design, alpha=0, gains="fixed").step(START).u)


def test_an_answer_just_outside_the_admissible_set_is_moved_in_and_one_far_outside_is_refused(paper_design):
    design = Controller(paper_design, alpha=0, gains="fixed").design
    policy = AffinePolicy(design)
    Controller(design, policy=policy).step(START)
    y, first = policy.program.solve(), np.eye(8)[0]  # its input is the least that is admissible
    assert policy.program.polished(y - 1e-6 * first) == pytest.approx(y, abs=1e-8)
    assert policy.program.polished(y - 0.1 * first) is None


@pytest.mark.parametrize("kind", ["free", "fixed"])
def test_a_badly_scaled_price_needs_no_fallback(kind, linear_cost):
    plant = linear_cost.plant
    pushed = plant.B @ plant.inputs.extent.mean(axis=0) + plant.E @ plant.known.extent.mean(axis=0) + plant.c
    x, controller = np.linalg.solve(np.eye(8) - plant.A, pushed), Controller(linear_cost, gains=kind)
    for t in range(30):
        d = plant.known.extent[t // 5 % 2]
        step = controller.step(x, d)
        assert step.status == "ok"
        x = plant.predict(x, step.u, d) + plant.disturbance.extent[t // 3 % 2]


@pytest.fixture(scope="module")
def linear_cost():
    return build(PLANTS / "linear_cost.toml")


def test_the_servo_needs_no_fallback_where_the_full_program_cycles():
    tables = tomllib.loads((PLANTS / "servo.toml").read_text()) | {"sets": {"method": "implicit", "count": 2}}
    run = simulate(build(tables), steps=100, start=[0, 0, 0, 0], baselines=False)
    assert run.figures["status"]["ok"] == 100
    assert run.x[-1, 0] == pytest.approx(6.28, abs=0.01)


def test_the_pendulum_comes_to_rest_within_its_rate_at_little_over_the_cost_of_lqr():
    design = build(EXAMPLES / "pendulum.toml")
    run = simulate(design, start=[1, 0, 0, 0], disturbances=np.zeros((300, 4)), baselines=False)
    assert np.abs(run.x[-1]).max() < 1e-4
    assert 0.999 < np.abs(np.diff(run.u[:, 0], prepend=0)).max() <= 1
    assert 320.4 < run.figures["cost"] < 325  # LQR, with no limit on the rate, costs 320.4


def test_two_inputs_land_in_every_set_that_a_schedule_brings():
    tables = {
        "model": {
            "A": [[0.85, 0.08, 0], [0.06, 0.84, 0.05], [0, 0.1, 0.85]],
            "B": [[0.6, 0.05], [0.2, 0.2], [0, 0.5]],
            "c": [0.5, 0.4, 0.4],
        },
        "states": {"lower": [21] * 3, "upper": [26] * 3, "setback_lower": [16] * 3},
        "inputs": {"lower": [0, 0], "upper": [5, 5]},
        "disturbance": {"lower": [-0.1] * 3, "upper": [0.1] * 3},
        "cost": {"price": [1, 1]},
        "controller": {"horizon": 1, "alpha": 0, "gains": "fixed"},
        "sets": {"method": "explicit", "count": 1},
    }
    design, x, coldest = build(tables), np.full(3, 22.0), 22.0
    controller, lower = (
        Controller(design),
        np.repeat(np.tile([21, 21, 16, 16, 16], 4), 4)[:, None] * np.ones(3),
    )
    for t in range(50):
        step = controller.step(x, lower=lower[t : t + 24])
        assert (step.status, step.violations) == ("ok", 0)
        x = design.plant.predict(x, step.u, np.zeros(0)) - 0.1
        coldest = min(coldest, x.min())
    assert coldest < 20
