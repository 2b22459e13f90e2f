"""Failed sensors, solvers and policies, and disturbances outside W."""

import daqp
import numpy as np
import pytest

from online import Controller, InputError
from precompute import build
from tests.online.support import (
    START,
    assert_bound_kept,
    drive,
    exactly_in,
    inner_start,
    noise,
    outward,
    problem,
    random_design,
)


@pytest.mark.parametrize(
    "x",
    [
        [np.nan, 0],
        [0, np.inf],
        [1],
        [1, 2, 3],
        [],
        None,
        "ab",
        ["1", "2"],
        [1, None],
        [[1], [2, 3]],
        [1j, 0],
        {},
    ],
)
def test_a_bad_state_moves_no_counter(paper_design, x):
    controller = Controller(paper_design)
    controller.step(START)
    before = controller.save_state()
    with pytest.raises(InputError, match=r"^x "):
        controller.step(x)
    assert controller.save_state() == before


def test_a_column_is_a_state_too(paper_design):
    assert Controller(paper_design).step(START[:, None]).u == Controller(paper_design).step(START).u


def broken(*arguments):
    raise ZeroDivisionError


@pytest.mark.parametrize("answer", [broken, None, np.nan, [np.inf], [1, 2], "up", [[]]])
@pytest.mark.parametrize("part", ["policy", "estimator"])
def test_nonsense_from_the_user_falls_back(paper_design, part, answer, caplog):
    controller = Controller(paper_design, **{part: answer if callable(answer) else lambda _: answer})
    states, steps = drive(controller, START, outward, 40)
    assert_bound_kept(controller.design, states, steps)
    assert {step.status for step in steps} == {"fallback"}
    assert len(caplog.records) == 1


@pytest.mark.parametrize("fault", ["flag", "garbage", "nan", "raise"])
@pytest.mark.parametrize("seed", [None, 1])
def test_the_bound_survives_a_solver_that_never_works(paper_design, monkeypatch, fault, seed):
    def answer(size, rows):
        if fault == "raise":
            raise MemoryError
        y = np.full(size, np.nan if fault == "nan" else 1e3)
        return y, 0.0, -2 if fault == "flag" else 1, {"lam": np.zeros(rows)}

    class Model(daqp.Model):
        def setup(self, H, *rest):
            self.size = len(H)
            return super().setup(H, *rest)

        def solve(self):
            return answer(self.size, 0)

    design = paper_design if seed is None else random_design(seed)
    start = inner_start(design)
    monkeypatch.setattr(daqp, "Model", Model)
    monkeypatch.setattr(daqp, "solve", lambda H, f, A, *a, **k: answer(len(H), len(A)))
    controller = Controller(design, alpha=0.1)
    states, steps = drive(controller, start, outward, 60)
    assert_bound_kept(controller.design, states, steps)
    assert "fallback" in {step.status for step in steps} <= {"ok", "fallback"}


@pytest.mark.parametrize("start", [(0, 0), (0, 20), (30, 0), (-40, 90), (100, -300), (150, 600), (0, -2000)])
@pytest.mark.parametrize("alpha", [0, 0.2])
def test_a_start_outside_the_sets_recovers(paper_design, start, alpha):
    controller = Controller(paper_design, alpha=alpha)
    _, steps = drive(controller, np.array(start, float), noise, 150)
    assert steps[0].status == "recovering"
    assert {step.status for step in steps[-30:]} == {"ok"}
    assert not any(step.guaranteed for step in steps)
    assert all(abs(step.u[0]) <= 12 for step in steps)


def test_violations_from_a_kick_are_paid_back(paper_design):
    def kicked(plant, rng):
        push = noise(plant, rng)
        return lambda t, predicted: push(t, predicted) + 40 * (t == 20)

    _, steps = drive(Controller(paper_design, alpha=0.1), START, kicked, 300)
    assert [step.guaranteed for step in steps] == [True] * 21 + [False] * 279
    assert steps[21].status == "recovering"
    assert max(step.violation_rate for step in steps) > 0.1 >= steps[-1].violation_rate
    assert steps[-1].status == "ok"


def test_a_harmless_disturbance_outside_W_still_ends_the_guarantee(paper_design, caplog):
    controller, plant = Controller(paper_design), paper_design.plant
    step = controller.step(plant.A @ START + plant.B @ controller.step(START).u + [3.001, 0])
    assert (step.status, step.violated, step.guaranteed) == ("ok", False, False)
    controller.step(START)
    assert caplog.text.count("The guarantee ends") == 1
    assert "at step 1: no disturbance in W explains the state" in caplog.text


def test_a_start_past_a_hard_limit_is_never_guaranteed(caplog):
    design = build(problem(states={"hard_lower": [-np.inf, -1]}))
    assert not Controller(design).step([6, -1.5]).guaranteed
    assert "at step 0: the first state lies outside the hard limits" in caplog.text


@pytest.mark.parametrize("size", [1e3, 1e15, 1e308])
def test_a_wild_reading_gives_an_input_in_U(size):
    for design in (build(problem("logged_building")), random_design(1)):
        for sign in (1, -1):
            step = Controller(design).step(np.full(design.plant.measured, sign * size), [0.5])
            assert exactly_in(design.plant.inputs, step.u)


def test_a_cold_building_gets_all_the_heat():
    step = Controller(build(problem("logged_building")), policy=lambda situation: 0).step([12], known=[5])
    assert step.status == "recovering"
    assert step.u == pytest.approx([160])


@pytest.mark.parametrize("start", [(0, 0, 8), (-20, -2.3, -9.4)])
def test_a_chain_of_integrators_recovers_where_chasing_the_target_would_overshoot(start):
    tables = {
        "model": {"A": np.eye(3) + np.eye(3, k=1), "B": [[0], [0], [1]]},
        "states": {"lower": [-10, -3, -2], "upper": [10, 3, 2]},
        "inputs": {"lower": [-1], "upper": [1]},
        "disturbance": {"lower": [-0.05] * 3, "upper": [0.05] * 3},
        "cost": {"Q": np.eye(3), "R": [[1]]},
        "sets": {"count": 2},
    }
    _, steps = drive(Controller(build(tables)), np.array(start, float), noise, 90)
    assert (steps[0].status, steps[-1].status) == ("recovering", "ok")


def test_a_masked_reading_is_refused(paper_design):
    with pytest.raises(InputError, match="nan for x2"):
        Controller(paper_design).step(np.ma.array([0, 6], mask=[False, True]))
