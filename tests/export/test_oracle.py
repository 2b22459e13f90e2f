"""The C against the Python controller, which checks each of its answers, under the sanitisers."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

import precompute
from benchmarks.export.driver import NO_SOLVER, SANITISED, Compiled
from benchmarks.export.oracle import Checked
from benchmarks.soak.loop import Soak
from benchmarks.soak.plants import random_case
from online.design.scales import middle, radius, state_scale
from online.storage.artifact import load
from precompute.export.folder import example_state
from tests.conftest import EXAMPLES

FIXTURES = EXAMPLES.parent / "tests" / "fixtures"

# How far an input may be from the best, in natural units. Both have solvers, and a float one is cautious.
GAPS = {False: 1e-6, True: 1e-2}


def closed_loop(design, driver, steps):
    """Worst and random disturbances, forecasts of all kinds, a gap, and a kick that W does not cover."""
    plant, rng = design.plant, np.random.default_rng(0)
    m, W, D, scale = plant.measured, plant.disturbance, plant.known, state_scale(plant)
    rest = example_state(plant)
    x, answers = plant.at_rest(rest, middle(D)), []
    for t in range(steps):
        known = middle(D) + radius(D) * rng.uniform(-0.5, 0.5, (3, D.size))
        request = {"sample": t} | ({"known": known} if D.size else {})
        request |= {"missed": True} if t in (steps // 2, steps // 2 + 1) else {"x": x[:m]}
        if t % 3 == 1:
            request["reference"] = rest + scale[:m] * rng.normal(size=(2, m))
            request["price"] = design.cost.price + 0.1 * rng.random((4, plant.inputs.size))
        if t % 4 == 2 and plant.setback is None:
            request["lower"] = plant.states.lower[:m] - scale[:m] * rng.choice([0, 0.1, np.inf], (3, m))
        answers.append(driver.ask(request, cut_off=t % 7 == 0))
        w = rng.choice([-1, 1], W.size) * (1.5 if t == 3 * steps // 4 else 1 if t % 10 < 5 else rng.random())
        x = plant.predict(x, np.array(answers[-1]["u"]), known[0]) + plant.G @ (middle(W) + radius(W) * w)
    driver.close()
    return answers


@pytest.mark.parametrize(
    ("name", "single", "steps"),
    [
        ("paper", False, 200),
        ("double_integrator", True, 60),
        ("logged_building", False, 60),
        ("lane_keeping", True, 60),
        ("office", True, 40),
        ("mass_chain", False, 12),
    ],
)
def test_the_examples_agree_with_python(name, single, steps, paper_design, tmp_path):
    design = paper_design
    if name != "paper":  # with sets that are quick to build
        tables = tomllib.loads((EXAMPLES / f"{name}.toml").read_text(encoding="utf-8"))
        method = "implicit" if name == "lane_keeping" else "auto"
        design = precompute.build(tables | {"sets": {"count": 2, "method": method}, "calibration": {}})
    driver = Checked(design, Compiled(design, tmp_path, single))
    answers = closed_loop(design, driver, steps)
    assert all(answer["guaranteed"] for answer in answers[: steps // 2])
    assert "no disturbance in W" in answers[3 * steps // 4 + 1]["breach"]
    assert len(driver.gaps) > 0.8 * steps
    assert max(driver.gaps) < GAPS[single]
    memory = driver.compiled.export.memory
    assert (memory.state, memory.work) == (driver.compiled.state_bytes, driver.compiled.work_bytes)


@pytest.mark.parametrize(
    ("seed", "features", "single", "solver"),
    [
        (1, {"implicit", "outputs", "conditional"}, False, True),
        (6, {"none", "setback"}, False, True),
        (7, {"corners"}, True, True),
        (8, {"implicit", "rows", "ellipsoid"}, True, True),
        (10, {"implicit", "setback", "rate"}, True, False),
    ],
)
def test_random_plants_keep_every_promise_through_gaps_and_faults(seed, features, single, solver, tmp_path):
    case = random_case(seed)
    assert features <= case.features
    flags = SANITISED if solver else (*SANITISED, NO_SOLVER)
    driver = Checked(case.design, Compiled(case.design, tmp_path, single, flags))
    totals = Soak(case, driver, 0.02).run(300)
    driver.close()
    if solver:
        assert totals["status fallback"] == 0
        assert max(driver.gaps) < GAPS[single]
    else:
        assert totals["status fallback"] > 200


@pytest.mark.parametrize("single", [False, True])
def test_prices_of_every_kind_and_preferred_bounds_agree_with_python(single, tmp_path):
    design, rng = load(FIXTURES / "priced_v3.h5"), np.random.default_rng(0)
    driver, x = Checked(design, Compiled(design, tmp_path, single)), np.array([22.0])
    for t in range(80):
        request = {"x": x, "known": rng.uniform(-10, 15, (4, 1))}
        given = {
            "price": rng.uniform(-0.2, 1, (5, 2)) * rng.choice([0.01, 100]),
            "state_price": rng.normal(size=(3, 1)) / 10,
            "preferred_lower": rng.choice([-np.inf, 21, 22], (3, 1)),
            "preferred_upper": rng.choice([np.inf, 19, 23], (3, 1)),
        }
        answer = driver.ask(request | {key: given[key] for i, key in enumerate(given) if t >> i & 1})
        x = np.array(answer["expected"]) + rng.uniform(-0.1, 0.1)
    driver.close()
    assert len(driver.gaps) > 70
    assert max(driver.gaps) < GAPS[single]


def test_explicit_sets_follow_a_schedule_and_the_account_takes_any_alpha(tmp_path):
    """Two disturbances on one state leave the least-squares w short, and α = 1/3 has 16 decimals."""
    design = precompute.build(
        {
            "model": {"A": [[0.9]], "B": [[0.5]], "G": [[1, 0.3]], "c": [1]},
            "states": {"lower": [20], "upper": [26], "setback_lower": [16]},
            "inputs": {"lower": [0], "upper": [5]},
            "disturbance": {"lower": [-0.2, -0.5], "upper": [0.3, 0.1]},
            "cost": {"price": [1]},
            "sets": {"count": 3, "method": "explicit"},
        }
    )
    settings = design.settings.override(alpha=1 / 3, alpha_max=0.57, bound="asymptotic")
    design, rng = replace(design, settings=settings), np.random.default_rng(1)
    driver = Checked(design, Compiled(design, tmp_path, False))
    lower, x, t, rooms = np.tile(np.repeat([20.0, 16.0], 12), 100)[:, None], np.array([22.0]), 0, []
    for step in range(150):
        answer = driver.ask({"x": x, "lower": lower[step : step + 20], "sample": t})
        assert answer["guaranteed"] == (step < 120)
        w = np.array([-0.2, -0.5]) if rng.random() < 0.7 else np.array([0.3, 0.1])
        x = design.plant.predict(x, np.array(answer["u"]), np.zeros(0)) + design.plant.G @ w * (
            1 + (step == 119) / 1e4
        )
        rooms.append(x[0])
        t += 2_000_000_000 if step == 140 else 1
    driver.close()
    assert min(rooms[:120]) < 17
    assert answer["violations"] > 1_999_999_000
    assert max(driver.gaps) < 1e-6
