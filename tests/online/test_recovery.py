"""The way back into the sets, against linear programs."""

from functools import cache

import daqp
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import linprog

from online import Controller
from online.guarantee.chain import Chain
from online.policy.projection import Projector
from precompute import build
from tests.online.support import drive, noise, outward, problem


@cache
def integrators(size, rate=np.inf, method="implicit"):
    limits = np.array([10, 3, 2][:size])
    return build(
        {
            "model": {"A": np.eye(size) + np.eye(size, k=1), "B": np.eye(size)[:, -1:]},
            "states": {"lower": -limits, "upper": limits},
            "inputs": {"lower": [-1], "upper": [1], "rate": [rate]},
            "disturbance": {"lower": [-0.01] * size, "upper": [0.01] * size},
            "cost": {"Q": np.eye(size), "R": [[1]]},
            "controller": {"gains": "fixed", "alpha": 0},
            "sets": {"count": 3, "method": method},
        }
    )


def arrives(design, x, steps, level):
    """Whether inputs within U and the rate land the undisturbed plant in a set after these steps."""
    plant, target = design.plant, design.sets.targets[level]
    powers = [np.linalg.matrix_power(plant.A, i) for i in range(steps + 1)]
    rows = np.hstack([*(target.H @ power @ plant.B for power in powers[-2::-1]), target.J])
    bounds = target.h - target.reach - target.H @ powers[-1] @ x
    if plant.rate is not None:
        changes = np.eye(steps, rows.shape[1]) - np.eye(steps, rows.shape[1], k=-1)
        last = x[plant.previous] * np.eye(steps)[0]
        rows, bounds = np.r_[rows, changes, -changes], np.r_[bounds, plant.rate + last, plant.rate - last]
    ranges = [(-1, 1)] * steps + [(None, None)] * target.J.shape[1]
    return linprog(np.zeros(rows.shape[1]), rows, bounds, bounds=ranges).success


def steps_back(steps):
    return [step.status == "recovering" for step in steps].index(False)


@pytest.mark.parametrize(
    ("rate", "start"),
    [(np.inf, (0, 20)), (np.inf, (30, -5, 4)), (0.1, (40, 5)), (0.1, (0, -8)), (0.3, (-30, 0, 3))],
)
def test_the_way_back_is_nearly_the_shortest_and_keeps_the_rate(rate, start):
    design = integrators(len(start), rate)
    x = design.plant.at_rest(np.array(start, float), np.zeros(0))
    _, steps = drive(Controller(design), x, noise, 90)
    assert not arrives(design, x, int(steps_back(steps) / 1.5), 0)
    assert {step.status for step in steps[steps_back(steps) :]} == {"ok"}
    inputs = np.array([step.u for step in steps])
    assert np.abs(inputs).max() <= 1
    assert np.abs(np.diff(inputs, axis=0)).max() <= rate


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_from_a_wider_set_it_takes_one_step_a_level_whatever_W_does(method):
    design = build(problem(states={"hard_upper": [np.inf, 22]}, sets={"count": 4, "method": method}))
    projector, tried = Projector(chain := Chain(design)), 0
    for x in np.random.default_rng(0).uniform([-25, -10], [25, 22], (25, 2)):
        position = chain.position(x, np.zeros(0))
        options = [chain.options(position, level)[0] for level in range(5)]
        reached = [projector.project(option, np.zeros(1)) is not None for option in options]
        if reached[-1] and not reached[0]:
            states, steps = drive(Controller(design, alpha=0, gains="fixed"), x, outward, 6)
            assert 0 < steps_back(steps) <= reached.index(True)
            assert states[:, 1].max() <= 22
            tried += 1
    assert tried > 5


def test_a_cart_comes_back_from_afar_without_dropping_its_pole():
    rates = np.eye(5, k=1)
    rates[1, 4], rates[3, 2], rates[3, 4] = 1, 40, 4
    A, B = np.hsplit(expm(0.04 * rates)[:4], [4])
    tables = {
        "model": {"A": A, "B": B},
        "states": {"lower": [-5] * 4, "upper": [5] * 4},
        "inputs": {"lower": [-5], "upper": [5]},
        "disturbance": {"lower": [-1e-4] * 4, "upper": [1e-4] * 4},
        "cost": {"Q": np.eye(4), "R": [[1]]},
        "controller": {"gains": "fixed"},
        "sets": {"count": 1, "method": "implicit"},
    }
    states, steps = drive(Controller(build(tables)), np.array([40.0, 3, 0, 0]), noise, 250)
    assert (steps[0].status, steps[-1].status) == ("recovering", "ok")
    assert np.abs(states[:, 2]).max() < 1


def test_a_spell_of_recovery_takes_few_cold_solves(monkeypatch):
    controller, calls, solve = Controller(integrators(2)), [], daqp.solve
    monkeypatch.setattr(daqp, "solve", lambda *a, **k: calls.append(1) or solve(*a, **k))
    _, steps = drive(controller, np.array([0, 30.0]), noise, 100)
    assert len(calls) < steps_back(steps)


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_an_old_proof_of_emptiness_never_hides_an_input(method):
    design = integrators(2, method=method)
    projector, refuted = Projector(chain := Chain(design)), 0
    for angle in np.linspace(0, 2 * np.pi, 60):
        x = np.array([11 * np.cos(angle), 3.5 * np.sin(angle)])
        (admissible,) = chain.options(chain.position(x, np.zeros(0)), 0)
        refuted += projector.refutes(admissible)
        assert (projector.project(admissible, np.zeros(1)) is not None) == arrives(design, x, 1, 0)
    assert refuted > 5


def test_with_a_broken_solver_the_input_still_keeps_its_limits(monkeypatch):
    class Model(daqp.Model):
        def solve(self):
            raise MemoryError

    design = integrators(2, 0.1)
    monkeypatch.setattr(daqp, "Model", Model)
    _, steps = drive(Controller(design), design.plant.at_rest(np.array([40.0, 5]), np.zeros(0)), noise, 5)
    assert {step.status for step in steps} == {"recovering"}
    assert np.abs(np.diff([step.u[0] for step in steps])).max() <= 0.1
