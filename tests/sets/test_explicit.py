"""Explicit sets against published volumes, the toolkit's own Pre, and a plain linear program."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from precompute import Polytope, pre
from precompute.sets.certificate import certify
from precompute.sets.explicit import explicit_sets, iteration
from tests.plants import make_plant, paper_plant
from tests.sets.plants import (
    INF,
    double_integrator,
    in_other_units,
    lane_keeping,
    logged_building,
    mass_chain,
    office,
    with_row,
)


def certified(plant, count=2):
    sets = explicit_sets(plant, count)
    certify(plant, sets, exact=False)
    return [Polytope(target.H, target.h) for target in sets.targets]


def test_the_areas_of_the_papers_example():
    """The areas are those of pycvxset 1.2.0."""
    sets = explicit_sets(paper_plant(), 6)
    areas = [Polytope(target.H, target.h).volume() for target in sets.targets]
    assert areas == pytest.approx([150.367, 308.767, 571.577, 1191.60, 2338.38, 4246.26, 7161.63], rel=1e-4)
    assert Polytope(*sets.X_r).volume() == pytest.approx(326.4, rel=1e-9)


@pytest.mark.parametrize(
    ("plant", "volume", "share"),
    [
        (double_integrator(), 44.6375, 0.9999),
        (lane_keeping(), 0.1874, 0.999),
        (mass_chain(2, 1), 1764, 0.95),
        (mass_chain(2, 2), 2356, 0.95),
    ],
)
def test_the_budget_of_facets_keeps_the_volume(plant, volume, share):
    C = certified(plant, 1)[0]
    assert len(C.h) <= iteration.FACETS
    assert share <= C.volume() / volume <= 1.02  # the reference volumes were found with a margin


@pytest.mark.parametrize(
    ("x", "u", "w", "shift"),
    [([1e-4, 1e4], 1, 1, 0), ([1, 1], 1e4, 1e-4, 0), ([1, 1], 1, 1, 300), ([1e4, 1e-2], 1e-2, 1e4, 300)],
)
def test_units_do_not_matter(x, u, w, shift):
    x = np.array(x, float)
    for plant in paper_plant(), double_integrator(x=([-10, -INF], [2, INF])):
        changed = certified(in_other_units(plant, x, u, w, shift))
        for ours, theirs in zip(certified(plant), changed, strict=True):
            assert len(ours.h) == len(theirs.h)
            back = (theirs.vertices() - shift) / x
            assert (back @ ours.H.T).max(axis=0) == pytest.approx(ours.h, abs=1e-6)


TWO_INPUTS = paper_plant(B=[[1, 0], [0.7, 1]], u=(-3, 3), w=(-2, 2))
KINDS = {
    "one bound": double_integrator(x=([-INF, -2], [2, 2])),
    "no bound": paper_plant(x=([-INF, 0], [INF, 12])),
    "a state that does not matter": double_integrator(x=([-INF, -2], [INF, 2])),
    "no constraint at all": paper_plant(x=(-INF, INF)),
    "growth without end": make_plant([[1.1]], [[1]], (0, INF), (0, 1), (-2, 2)),
    "fewer disturbances": paper_plant(G=[[1], [0.5]]),
    "no disturbance": paper_plant(w=(0, 0)),
    "W without 0": paper_plant(w=(1, 2)),
    "one-sided input and a constant": paper_plant(u=(0, INF), c=[-9, -6], w=(-1, 1)),
    "unbounded input": paper_plant(u=(-INF, INF)),
    "a fixed input": paper_plant(B=[[1, 1], [0.7, 0]], u=([-12, 1], [12, 1]), w=(-2, 2)),
    "five inputs": paper_plant(B=[[1, 0, 1, -1, 2], [0.7, 1, 1, 1, 0]], u=(-1, 1), w=(-1, 1)),
    "singular A": paper_plant(A=[[1, 1], [1, 1]], w=(-1, 1)),
    "zero A": paper_plant(A=np.zeros((2, 2)), c=[0, 6]),
    "a known signal": paper_plant(E=[[1], [0]], d=(-2, 1), w=(-1, 1)),
    "a known signal with a harmless open side": logged_building(d=(0, INF)),
    "general rows of X": with_row(paper_plant(w=(-1, 1)), "states", [1, 1], 15),
    "general rows of U": with_row(TWO_INPUTS, "inputs", [1, 1], 2),
    "general rows of W": with_row(paper_plant(), "disturbance", [1, 1], 1),
    "a flat W": with_row(paper_plant(), "disturbance", [[1, 1], [-1, -1]], [0, 0]),
    "general rows of D": with_row(paper_plant(E=np.eye(2), d=(-1, 1), w=(-1, 1)), "known", [1, -1], 0.5),
    "slow modes": make_plant(
        [[0.97, 0.02], [0.004, 0.995]], [[0.01], [0]], (19, 24), (0, 40), (-0.01, 0.01), c=[0, 0.02]
    ),
}


@pytest.mark.parametrize("plant", KINDS.values(), ids=KINDS)
def test_every_kind_of_plant_gets_the_largest_sets(plant):
    """Within 50 of the origin, S_1 is Pre(C) and C is X ∩ S_1, as the toolkit computes them."""
    C, S_1 = certified(plant, 1)
    X, U, W = (Polytope(*region.rows) for region in (plant.states, plant.inputs, plant.disturbance))
    known = {"E": plant.E, "D": Polytope(*plant.known.rows)} if plant.known.size else {}
    before = pre(C, plant.A, plant.B, U, W, G=plant.G, c=plant.c, **known)
    view = Polytope.box([-50] * C.dim, [50] * C.dim)
    for ours, exact in (S_1, before), (C, before.intersection(X)):
        assert exact.contains(ours)
        assert ours.intersection(view).volume() == pytest.approx(exact.intersection(view).volume(), rel=1e-3)


def test_a_state_just_outside_c_is_lost():
    """With |u| ≤ 1 and w = 0.15 held, no inputs keep it in X, though they do from just inside."""
    plant, steps = double_integrator(), 12
    C = certified(plant, 1)[0]
    powers = [np.linalg.matrix_power(plant.A, k) for k in range(steps + 1)]
    F, f = plant.states.rows

    def survives(x, w):
        rows, bounds = [], []
        for k in range(steps + 1):
            inputs = [powers[k - 1 - i] @ plant.B * (i < k) for i in range(steps)]
            rows.append(F @ np.hstack(inputs))
            bounds.append(f - F @ (powers[k] @ x + sum(powers[:k], 0 * plant.A) @ [w, w]))
        return linprog(np.zeros(steps), np.vstack(rows), np.concatenate(bounds), bounds=(-1, 1)).status == 0

    centre = C.vertices().mean(axis=0)
    for corner in C.vertices():
        assert all(survives(corner, w) for w in (-0.15, 0.15))
        assert not all(survives(centre + 1.001 * (corner - centre), w) for w in (-0.15, 0.15))


def test_the_logged_building_can_hold_all_of_x():
    C = certified(logged_building())[0]
    assert (C.support([1]), -C.support([-1])) == (INF, pytest.approx(19, abs=1e-5))


def test_open_sides_are_closed_only_where_they_must_be(caplog):
    caplog.set_level(logging.INFO)
    assert certified(office(), 1)[0].is_bounded()
    assert not caplog.text
    C = certified(office(x=([21, -INF, -INF], INF)))[0]
    assert len(C.rays()) == 3
    assert "x2 has no lower bound" in caplog.text


@pytest.mark.parametrize("upper", [24, INF])
def test_a_lagged_model_needs_no_bounds_on_its_memory(upper):
    A, B = [[1.5, 1, 0], [-0.62, 0, 1], [0.1, 0, 0]], [[0.02], [0.005], [0]]
    x = [19, -INF, -INF], [upper, INF, INF]
    plant = replace(make_plant(A, B, x, (0, 40), (-0.1, 0.1), G=[[1], [0], [0]]), measured=1)
    assert certified(plant)[0].contains(plant.at_rest(np.array([21.0]), np.zeros(0)))


def test_every_set_lies_inside_the_hard_limits():
    sets = certified(paper_plant(hard=([-9, 0], [INF, 15])), 6)
    assert sets[0].volume() == pytest.approx(150.367, rel=1e-4)
    for S in sets:
        assert (S.vertices() >= [-9, 0]).all()
        assert S.support([0, 1]) <= 15
    assert sets[-1].support([0, 1]) == pytest.approx(15)


def test_a_set_that_vanishes_under_the_budget_is_found_with_more_facets(monkeypatch):
    plant = make_plant([[0.8, 0.6], [-0.6, 0.8]], [[0], [1]], (-4, 4), (-0.1, 0.1), (-0.022, 0.022))
    monkeypatch.setattr(iteration, "_PUSHES", (0.0, 0.064))
    monkeypatch.setattr(iteration, "FACETS", 5)
    assert len(certified(plant, 1)[0].h) > 5


def test_the_chain_goes_on_when_no_push_fits_the_budget(monkeypatch):
    monkeypatch.setattr(iteration, "FACETS", 8)
    monkeypatch.setattr(iteration, "MOST_FACETS", 8)
    assert max(len(S.h) for S in certified(double_integrator(), 3)) == 8


def test_fifty_sets_are_still_nested():
    assert len(certified(paper_plant(), 50)) == 51
