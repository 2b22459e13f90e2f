"""The C finds an admissible input wherever Python does, and elsewhere steers back as Python does."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

from benchmarks.export.driver import NO_SOLVER, SANITISED, Compiled
from benchmarks.export.oracle import Checked
from benchmarks.export.scenarios import with_alpha
from online import Controller
from online.design.scales import input_scale
from precompute import build
from tests.online.support import exactly_in, noise, problem
from tests.online.test_recovery import integrators

QUICK = ("-O0",)  # to compile
PRICED = {
    "model": {"A": [[0.7, 0.2], [0.1, 0.85]], "B": [[0.5], [0.05]]},
    "states": {"lower": [-1, -1], "upper": [1, 1], "hard_lower": [-1, -1], "hard_upper": [1, 1]},
    "inputs": {"lower": [-4], "upper": [4]},
    "disturbance": {"lower": [-0.05, -0.02], "upper": [0.05, 0.02]},
    "cost": {"price": [0.03]},
    "controller": {"gains": "fixed"},
    "sets": {"method": "implicit"},
}


def within(*limits):
    return {"lower": np.negative(limits), "upper": limits}


def regulated(A, B, states, inputs, w, sets):
    return build(
        {
            "model": {"A": A, "B": B},
            "states": within(*states),
            "inputs": inputs,
            "disturbance": within(*[w] * len(A)),
            "cost": {"Q": np.eye(len(A)), "R": np.eye(len(B[0]))},
            "controller": {"gains": "fixed"},
            "sets": sets,
        }
    )


def cart_pole():
    rates = np.eye(5, k=1)
    rates[1, 4], rates[3, 2], rates[3, 4] = 1, 40, 4
    A, B = np.hsplit(expm(0.04 * rates)[:4], [4])
    return regulated(A, B, [5] * 4, within(5), 1e-4, {"count": 1, "method": "implicit"})


@cache
def two_inputs():
    """With a general row of U, and rates."""
    inputs = within(1, 1) | {"H": [[1, 1]], "h": [0.5], "rate": [0.3, 0.4]}
    A, B = [[0.6, 0.3], [0, 0.5]], [[0.3, 0.1], [-0.1, 0.4]]
    return regulated(A, B, [2, 2], inputs, 0.05, {"count": 2, "method": "implicit"})


@pytest.mark.parametrize("single", [False, True])
def test_no_price_hides_an_input_or_stays_in_the_solver(single, tmp_path):
    design = build(PRICED)
    plant, driver = design.plant, Compiled(design, tmp_path, single, QUICK)
    usual = driver.ask({"x": [0.5, 0.2]})["u"]
    for price in np.outer([30, 1e6, 1e20, 1e300], [1, -1]).ravel():
        driver.restart()
        x = np.zeros(2)
        for t in range(6):
            answer = driver.ask({"x": x, "price": [price]} if t != 3 else {"missed": True, "price": [price]})
            assert answer["guaranteed"]
            x = plant.predict(x, np.array(answer["u"]), np.zeros(0))
            assert 0.8 < -np.sign(price) * x[0] <= 1  # as far as the hard limit lets it go
        after = driver.ask({"x": [0.5, 0.2]})
        assert (after["status"], after["u"]) == ("ok", pytest.approx(usual, abs=1e-2))
    driver.close()


@cache
def edges(rays=3):
    """States that lie within 1e-8 of the last from which Python finds a first input."""
    python, found = Controller(two_inputs()), []
    fresh = python.save_state()

    def admitted(x):
        python.restore_state(fresh)
        return python.step(x).status != "recovering"

    for angle in np.linspace(0, 2 * np.pi, rays, endpoint=False):
        inside, outside = np.zeros(2), 10 * np.array([np.cos(angle), np.sin(angle)])
        assert not admitted(outside)
        for _ in range(30):
            x = (inside + outside) / 2
            inside, outside = (x, outside) if admitted(x) else (inside, x)
        found.append(inside)
    return found


@pytest.mark.parametrize("flags", [SANITISED, (*QUICK, NO_SOLVER)])
def test_float_misses_no_sliver_of_the_sets_nor_an_input_after_a_fault(flags, tmp_path):
    design, rng = two_inputs(), np.random.default_rng(0)
    compiled = Compiled(design, tmp_path, True, flags)
    for x, size in product(edges(), [0, 1e4, -1e20]):
        compiled.restart()
        request = {"x": x, "price": [size, -size], "reference": [size, size]}
        assert compiled.ask(request)["protected"]

    compiled.restart()
    driver, x, u, statuses = Checked(design, compiled), np.zeros(len(design.plant.A)), np.zeros(2), set()
    for t in range(60):
        wishes = rng.normal(size=(2, 2)) * 10.0 ** rng.choice([0, 4, 19])
        request = {"sample": t, "applied": u, "price": wishes[0], "reference": wishes[1]}
        if t % 15 not in (7, 8):  # those are skipped
            answer = driver.ask(request | ({"missed": True} if t % 15 == 3 else {"x": x[:2]}))
            u = np.array(answer["u"]) * (t % 15 != 5)
            statuses.add(answer["status"])
        x = design.plant.predict(x, u, np.zeros(0))
        x[:2] += rng.uniform(-0.05, 0.05, 2) + 3 * (t % 15 == 11)
    driver.close()
    assert statuses > {"recovering"}
    assert max(driver.recovery_gaps) < 1e-4


def test_with_no_passes_at_all_the_input_keeps_U_and_its_rate(tmp_path):
    design = two_inputs()
    driver = Compiled(design, tmp_path, True, (*QUICK, NO_SOLVER, "-DDAD_SEARCH_ITERATIONS=0"))
    last = driver.ask({"x": [0, 0]})["u"]
    for x in [[-50, -50]] * 4 + [[-1e308, 1e15]] * 4:
        u = driver.ask({"x": x})["u"]
        assert exactly_in(design.plant.inputs, u)
        assert (np.abs(np.subtract(u, last)) <= design.plant.rate).all()
        last = u
    assert exactly_in(design.plant.inputs, driver.ask({"x": [0, 0], "applied": [1, 1]})["u"])
    driver.close()


# The plants and starts of tests/online/test_recovery.py and test_faults.py.
FAR_STARTS = {
    "double": (lambda: integrators(2), [(0, 20), (0, 30)]),
    "triple": (lambda: integrators(3), [(30, -5, 4)]),
    "double, with a rate": (lambda: integrators(2, 0.1), [(40, 5), (0, -8)]),
    "triple, with a rate": (lambda: integrators(3, 0.3), [(-30, 0, 3)]),
    "triple, explicit": (
        lambda: regulated(
            np.eye(3) + np.eye(3, k=1), np.eye(3)[:, 2:], [10, 3, 2], within(1), 0.05, {"count": 2}
        ),
        [(0, 0, 8), (-20, -2.3, -9.4)],
    ),
    "cart-pole": (cart_pole, [(40, 3, 0, 0)]),
    "paper": (
        lambda: with_alpha(build(problem()), 0.2),
        [(0, 0), (0, 20), (30, 0), (-40, 90), (100, -300), (150, 600), (0, -2000)],
    ),
    "cold building": (lambda: with_alpha(build(problem("logged_building")), 0), [(12,)]),
}
IN_DOUBLE_TOO = ("paper", "triple, with a rate")  # the way back is the same code in both precisions


@pytest.mark.parametrize("name", FAR_STARTS)
def test_from_afar_it_takes_the_way_that_python_takes(name, tmp_path):
    make, starts = FAR_STARTS[name]
    design, rng = make(), np.random.default_rng(0)
    plant, known = design.plant, design.plant.known.extent[1]
    precisions = (True, False) if name in IN_DOUBLE_TOO else (True,)
    drivers = [Compiled(design, tmp_path / str(single), single, QUICK) for single in precisions]
    for start in starts:
        python, x, push = Controller(design), plant.at_rest(np.array(start, float), known), noise(plant, rng)
        for t in range(200):
            request = {"x": x[: plant.measured]} | ({"known": known} if len(known) else {})
            step, answers = python.step(**request), [driver.ask(request) for driver in drivers]
            assert {answer["status"] for answer in answers} == {step.status}
            if step.status == "ok":
                break
            assert all((np.abs(answer["u"] - step.u) < 1e-5 * input_scale(plant)).all() for answer in answers)
            x = plant.predict(x, np.array(answers[0]["u"]), known) + push(t, x)
        assert 0 < t < 199
        for driver in drivers:
            driver.restart()
    for driver in drivers:
        driver.close()
