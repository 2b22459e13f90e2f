"""No disturbance in W breaks the bound, whatever the policy."""

from fractions import Fraction

import numpy as np
import pytest

from online import Controller
from precompute import Polytope, build
from tests.online.support import (
    START,
    assert_bound_kept,
    drive,
    hostile,
    inner_start,
    outward,
    problem,
    random_design,
    spells,
)


@pytest.mark.parametrize("adversary", [outward, spells])
@pytest.mark.parametrize("alpha", [0, 0.01, 0.05, 0.2, 0.7])
@pytest.mark.parametrize("own", [False, True])
def test_robust_bound_on_the_example(paper_design, alpha, adversary, own):
    controller = Controller(paper_design, alpha=alpha, policy=hostile(paper_design) if own else None)
    states, steps = drive(controller, START, adversary, 300)
    count = assert_bound_kept(controller.design, states, steps)
    assert {step.status for step in steps} == {"ok"}
    if own and adversary is outward:
        assert count >= alpha * 300 - 7, "the adversary should spend the allowance"


@pytest.mark.parametrize("alpha", [0.05, 0.3])
def test_asymptotic_bound_borrows_no_more_than_lemma_1_allows(paper_design, alpha):
    controller = Controller(paper_design, alpha=alpha, bound="asymptotic", policy=hostile(paper_design))
    states, steps = drive(controller, START, outward, 300)
    assert_bound_kept(controller.design, states, steps, loan=2)
    assert max(step.violation_rate for step in steps) > alpha


@pytest.mark.parametrize("seed", range(8))
def test_robust_bound_on_random_plants(seed):
    design = random_design(seed)
    for alpha, policy, adversary in [
        (0, hostile(design), outward),
        (0.1, hostile(design), outward),
        (0.3, hostile(design), spells),
        (0, None, spells),
        (0.2, None, outward),
    ]:
        controller = Controller(design, alpha=alpha, policy=policy)
        states, steps = drive(controller, inner_start(design), adversary, 120, seed)
        assert_bound_kept(controller.design, states, steps)
        assert {step.status for step in steps} == {"ok"}


def test_every_corner_of_the_first_set_is_a_valid_start(paper_design):
    first = paper_design.sets.targets[1]
    for x in Polytope(first.H, first.h).vertices():
        controller = Controller(paper_design, alpha=0)
        assert_bound_kept(controller.design, *drive(controller, x, outward, 5))


@pytest.mark.parametrize(("scale", "shift"), [(1e-4, 0), (1e4, 0), (1, 300)])
def test_units_change_neither_the_bound_nor_the_inputs(scale, shift):
    def run(scale, shift):
        given = problem()
        del given["controller"]["slack_weight"]
        x_unit, u_unit = np.array([scale, 1 / scale]), scale
        A, B = np.array(given["model"]["A"]), np.array(given["model"]["B"])
        A, B = A * x_unit[:, None] / x_unit, B * x_unit[:, None] / u_unit
        given["model"] = {"A": A, "B": B, "c": shift * (1 - A.sum(axis=1))}
        given["cost"] = {"Q": np.diag([0, 1] / x_unit**2), "R": [[0.1 / u_unit**2]], "reference": [shift] * 2}
        for side in ("lower", "upper"):
            given["states"][side] = given["states"][side] * x_unit + shift
            given["disturbance"][side] = given["disturbance"][side] * x_unit
            given["inputs"][side] = np.multiply(given["inputs"][side], u_unit)
        controller = Controller(build(given))
        states, steps = drive(controller, START * x_unit + shift, spells, 100)
        assert_bound_kept(controller.design, states, steps)
        return np.array([step.u for step in steps]) / u_unit

    assert run(scale, shift) == pytest.approx(run(1, 0), abs=1e-3)


def test_alpha_max_bounds_every_window(paper_design):
    def worst_excess(**settings):
        attack = hostile(paper_design)

        def policy(situation):  # saves up for 200 steps, then spends
            return attack(situation) if situation.t > 200 else -situation.x[0] - (situation.x.sum() - 6)

        def adversary(plant, rng):
            push = outward(plant, rng)
            return lambda t, predicted: push(t, predicted) * (t > 200)

        controller = Controller(paper_design, alpha=0.1, policy=policy, **settings)
        states, steps = drive(controller, START, adversary, 400)
        assert_bound_kept(controller.design, states, steps)
        lead = [step.violations - Fraction(1, 10) * step.t for step in steps]
        return max(value - min(lead[: t + 1]) for t, value in enumerate(lead))

    assert 3 < worst_excess(alpha_max=0.2) <= Fraction("0.2") / Fraction("0.05") < worst_excess()


def test_hard_limits_are_never_crossed():
    design = build(problem(states={"hard_lower": [-9, -2], "hard_upper": [9, 14]}))
    controller = Controller(design, alpha=0.6, policy=hostile(design))
    states, steps = drive(controller, START, outward, 300)
    assert assert_bound_kept(controller.design, states, steps) > 100
    assert (states >= [-9, -2]).all()
    assert (states <= [9, 14]).all()


def test_an_admissible_input_is_passed_on_and_another_moves_to_the_nearest(paper_design):
    # From (0, 6) the rows x2 + 0.7 u ± 3 in [0, 12] and u ± 3 in [−7, 7] come first to mind, but
    # the set is smaller. So compare with a scan of the stored rows.
    target, plant = paper_design.sets.targets[0], paper_design.plant
    grid = np.linspace(-12, 12, 240_001)
    landing = plant.A @ START + np.outer(grid, plant.B)
    allowed = grid[(landing @ target.H.T + 3 * np.abs(target.H).sum(axis=1) <= target.h).all(axis=1)]
    for wanted, expected in [(allowed.mean(), allowed.mean()), (50, allowed.max()), (-1e300, allowed.min())]:
        step = Controller(paper_design, policy=lambda situation, u=wanted: u).step(START)
        assert step.u == pytest.approx([expected], abs=2e-4)
        assert step.status == "ok"
