"""Uncertain A and B, against brute force on the plant as the user wrote it."""

from dataclasses import replace
from importlib.util import find_spec
from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

import precompute
from online import Controller
from precompute import Polytope
from precompute.errors import CertificateError, NoSetError, ProblemError, TooCostlyError
from precompute.sets.certificate import certify
from precompute.sets.explicit import build as explicit
from precompute.study.scenario import resampled
from precompute.study.simulation import closed_loop
from tests.pipeline.problems import scalar

A, B = np.array([[1, 0.5], [0, 0.9]]), np.array([[0.1], [0.5]])
TILT = np.array([[0.02, -0.03], [0.01, 0.04]])


def cart(model, **changes):
    tables = {
        "states": {"lower": [-1, -2], "upper": [5, 2]},
        "inputs": {"lower": [-2], "upper": [3]},
        "disturbance": {"lower": [-0.05, -0.1], "upper": [0.05, 0.1]},
        "cost": {"Q": np.eye(2), "R": [[1]]},
        "controller": {"alpha": 0.2, "horizon": 3},
        "sets": {"count": 2},
    }
    return {"model": {"A": A, "B": B} | model} | {
        key: tables.get(key, {}) | changes.get(key, {}) for key in tables | changes
    }


GAIN = {"input_gain": [0.6, 1.2]}
BOTH = {"A_corners": [A - TILT, A + TILT], "B_corners": [0.8 * B, 1.1 * B]}
ONE = {"states": {"lower": [-1], "upper": [5]}, "cost": {"Q": [[1]]}}
PROBLEMS = {
    "gain": cart(GAIN),
    "both": cart(BOTH),
    "known": cart(BOTH | {"E": [[0], [1]], "c": [0.1, 0]}, known={"lower": [-0.2], "upper": [0.1]}),
    "two inputs": cart(
        {"B": [[0.1, 0.2], [0.5, 0]], "input_gain": [[0.7, 0.9], [0.5, 1.5]]},
        inputs={"lower": [-2, 0], "upper": [3, 1], "H": [[1, 1]], "h": [3.5]},
        cost={"R": np.eye(2)},
    ),
    "open": scalar(model={"A_corners": [[[0.4]], [[0.7]]]} | GAIN, states={"upper": [np.inf]}),
    "rate": scalar(model=GAIN, inputs={"rate": [2]}),
    "implicit": cart(BOTH, sets={"method": "implicit"}),
    "implicit gain": cart({"input_gain": [0.9, 1.05]}, sets={"method": "implicit"}),
    "outputs": cart({"C": [[1, 0]], "A": 0.7 * A, "input_gain": [0.8, 1]}, **ONE, sets={"count": 1}),
    "noise": scalar(
        model={"A_corners": [[[0.4]], [[0.6]]], "input_gain": [0.8, 1.1]}, states={"noise": [0.1]}
    ),
    "lags": scalar(model={"B": [[0.3]], "B_lags": [[[0.2]]], "G_lags": [[[-0.5]]]} | GAIN),
}
EXACT = list(PROBLEMS)[:6]


@pytest.fixture(scope="module")
def designs():
    return {name: precompute.build(tables) for name, tables in PROBLEMS.items()}


def true_models(model):
    """Each corner as (A, B, gain)."""
    As = model.get("A_corners", [model["A"]])
    gains = product(*map(np.unique, np.reshape(model.get("input_gain", [1, 1]), (-1, 2))))
    pairs = zip(As, model.get("B_corners", [model["B"]] * len(As)), strict=True)
    return [(np.array(A_i), np.array(B_i), np.array(gain)) for (A_i, B_i), gain in product(pairs, gains)]


def corners_of(table):
    return np.array(list(product(*zip(table["lower"], table["upper"], strict=True))))


def spare(tables, x, target):
    """The most by which one input keeps x⁺ in the target at all corners, for the worst d."""
    model, U, found = tables["model"], tables["inputs"], []
    for d in corners_of(tables["known"]) if "known" in tables else [None]:
        push = model.get("c", 0) + (0 if d is None else model["E"] @ d) + corners_of(tables["disturbance"])
        cases = list(product(true_models(model), push))
        rows = [np.c_[target.H @ B_i * gain, np.ones(len(target.h))] for (_, B_i, gain), _ in cases]
        bounds = [target.h - target.H @ (A_i @ x + w) for (A_i, _, _), w in cases]
        if "H" in U:
            rows, bounds = [*rows, np.c_[U["H"], [0]]], [*bounds, U["h"]]
        box = [*zip(U["lower"], U["upper"], strict=True), (None, 1)]
        found.append(-linprog(-np.eye(len(box))[-1], np.vstack(rows), np.concatenate(bounds), bounds=box).fun)
    return min(found)


@pytest.mark.parametrize("name", EXACT[:4])
def test_the_sets_are_the_largest_from_which_one_input_serves_every_corner(designs, name):
    C, S_1, _ = designs[name].sets.targets
    vertices = Polytope(S_1.H, S_1.h).vertices()
    centre = vertices.mean(axis=0)
    for vertex in vertices[:: len(vertices) // 6 + 1]:
        assert (
            spare(PROBLEMS[name], vertex, C) > 0 > spare(PROBLEMS[name], vertex + (vertex - centre) / 1e3, C)
        )
    whole = Polytope(S_1.H, S_1.h).intersection(Polytope(*designs[name].plant.states.rows))
    assert Polytope(C.H, C.h).volume() == pytest.approx(whole.volume(), rel=1e-4)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_bound_holds_against_the_worst_corner_and_a_hostile_policy(designs, name, tmp_path):
    tables, rng = PROBLEMS[name], np.random.default_rng(0)
    model, X, U = tables["model"], tables["states"], tables["inputs"]
    precompute.save(designs[name], tmp_path / "a.h5")
    assert (designs[name].plant.A_corners is not None) == (name in EXACT)

    def started():
        hostile = lambda s: np.array(U["upper" if s.t // 25 % 2 else "lower"])  # noqa: E731
        return Controller.from_file(tmp_path / "a.h5", policy=hostile, alpha=0.2)

    controller, models, W = started(), true_models(model), corners_of(tables["disturbance"])
    x, memory, violations, protected = np.zeros(len(W[0])), 0.0, 0, False
    C = np.array(model.get("C", np.eye(len(x))))
    for t in range(150):
        if t == 70:
            saved, controller = controller.save_state(), started()
            controller.restore_state(saved)
        d = rng.choice(corners_of(tables["known"])) if "known" in tables else None
        step = controller.step(C @ x + np.multiply(X.get("noise", 0), rng.choice([-1, 1])), d)
        waits = len(C) < len(x) or "B_lags" in model  # for its first readings
        assert step.breach is None, t
        assert step.protected or (waits and not protected and t < 10), t
        protected = step.protected
        push = memory + np.array(model.get("c", 0)) + (0 if d is None else model["E"] @ d)
        moves = [
            (A_i @ x + B_i @ (g * step.u) + w + push, g * step.u, w)
            for (A_i, B_i, g), w in product(models, W)
        ]
        outside = [np.maximum(X["lower"] - C @ z, C @ z - X["upper"]).max() for z, _, _ in moves]
        chosen = np.argmax(outside) if t % 50 < 35 else rng.integers(len(moves))
        x, acted, w = moves[chosen]
        if "B_lags" in model:
            memory = model["B_lags"][0] @ acted + model["G_lags"][0] @ w
        violations += outside[chosen] > 0
        assert violations <= 0.2 * (t + 1)
    assert violations or name not in EXACT


def test_the_test_of_the_conditions_knows_the_corners():
    """From 0 with u = 4, a gain of 0.6 to 1.2 and |w| ≤ 1 lead to 1.4 … 5.8."""
    design = precompute.build(scalar(model=GAIN, states={"lower": [-9], "upper": [9]}))
    for u, x, explained in [(4, 1.4, 1), (4, 3.5, 1), (4, 5.8, 1), (4, 1.39, 0), (4, 5.81, 0), (0, 1.01, 0)]:
        controller = Controller(design, policy=lambda _, u=u: [u])
        controller.step([0])
        assert (controller.step([x]).breach is None) == explained


def test_a_log_is_judged_by_the_corners_too(tmp_path):
    (tmp_path / "log.csv").write_text("x1,u1\n0,4\n1.5,0\n0.75,0\n3,0\n")
    assert precompute.build(scalar(model=GAIN), log=tmp_path / "log.csv").calibration.outside == 1


def test_a_far_start_is_brought_back(designs):
    for A_i, B_i, _ in true_models(BOTH | {"A": A, "B": B}):
        controller, x, statuses = Controller(designs["both"]), np.array([20.0, 3.0]), []
        for _ in range(40):
            step = controller.step(x)
            x = A_i @ x + B_i @ step.u
            statuses.append(step.status)
        assert (statuses[0], set(statuses[-10:])) == ("recovering", {"ok"})


@pytest.mark.parametrize("exact", [False, True] if find_spec("cdd") else [False])
def test_the_certificate_refuses_corners_that_the_sets_were_not_built_for(designs, exact):
    plant, sets = designs["both"].plant, designs["both"].sets
    assert len(certify(plant, sets, exact)) == 1 + exact
    for key, nominal in {"A_corners": A, "B_corners": B}.items():
        wider = replace(plant, **{key: nominal + 1.01 * (getattr(plant, key) - nominal)})
        with pytest.raises(CertificateError, match="no input is sure"):
            certify(wider, sets, exact)
    with pytest.raises(CertificateError, match="corners"):
        certify(plant, designs["implicit"].sets)


def test_folding_says_so_and_adds_just_the_largest_error(caplog):
    """With |u| ≤ 9 the gain adds ±3.6. A adds ±0.75, for |x| ≤ 7.5."""
    plant = precompute.build(scalar(model=GAIN, sets={"method": "none"})).plant
    assert plant.disturbance.extent[:, 0] == pytest.approx([-4.6, 4.6])
    assert "bounded into W, since there are no sets" in caplog.text
    plant = precompute.build(
        scalar(model={"A_corners": [[[0.4]], [[0.6]]]}, sets={"method": "implicit"})
    ).plant
    assert plant.disturbance.extent[:, 0] == pytest.approx([-1.75, 1.75])
    assert plant.hard.extent[:, 0].tolist() == [-7.5, 7.5]
    assert "keeps x1 from -7.5 to 7.5 at all times" in caplog.text


def test_an_error_is_folded_along_its_own_direction_only_where_that_is_tighter():
    gain = precompute.build(cart(GAIN, sets={"method": "none"})).plant
    assert np.sort(np.outer(gain.G[:, 2], gain.disturbance.extent[:, 2])) == pytest.approx(B * [-1.2, 0.8])
    each = [B + 0.1 * np.reshape(signs, (2, 1)) for signs in product([-1, 1], repeat=2)]
    entries = precompute.build(cart({"B_corners": each}, sets={"method": "none"})).plant
    assert entries.disturbance.upper == pytest.approx([0.35, 0.4])


def test_auto_folds_where_explicit_sets_cost_too_much(monkeypatch, caplog):
    monkeypatch.setattr(explicit, "_WORK", 100)
    design = precompute.build(scalar(model=GAIN))
    assert (design.sets.method, design.plant.A_corners) == ("implicit", None)
    assert "since the sets are implicit" in caplog.text


def test_too_large_an_error_is_named_with_the_most_that_would_do():
    """|x| ≤ r is held if (r/2 + 1) / gain ≤ u ≤ 2.5 r − 1. At best r = 4 and u = 9, for a gain of 1/3."""
    with pytest.raises(NoSetError, match=r"(?s)disturbance and model.*the model's error shrinks to 74%"):
        precompute.build(scalar(model={"A": [[1.5]], "input_gain": [0.1, 1]}))


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (cart({"A_corners": [A], "B_corners": [B, B]}), "go in pairs"),
        (cart({"A_corners": []}), "a matrix for each corner"),
        (cart({"B_corners": [B.T]}), "transposed"),
        (cart({"input_gain": [1.2, 0.6]}), "least gain of each input first"),
        (cart({"input_gain": [[1, 2], [1, 2]]}), "a row for each input"),
        (cart({"input_gain": 0.8}), "needs 1 row and 2 columns"),
        (cart({"B": np.ones((2, 11)), "input_gain": [[1, 2]] * 11}), "2048 corners"),
        (cart(BOTH | {"continuous": True, "sample_time": 1}), "Give a discrete model"),
        (cart(BOTH | {"C": [[1, 0]]}, **ONE), "a state that is not measured"),
        (
            cart(BOTH, states={"upper": [np.inf, 2]}, sets={"method": "implicit"}),
            "x1, which has no upper bound",
        ),
        (cart(GAIN, inputs={"upper": [np.inf]}, sets={"method": "none"}), "Bound it under"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_reason(tables, words):
    with pytest.raises((ProblemError, TooCostlyError), match=words):
        precompute.build(tables)


@pytest.mark.parametrize("name", ["gain", "implicit", "outputs"])
def test_a_simulation_runs_the_corners_as_the_true_plant(designs, name):
    design, model = designs[name], PROBLEMS[name]["model"]
    drawn = resampled(design, 100, 0)
    assert len(set(drawn.corners)) == 2
    calm = replace(
        drawn,
        start=np.zeros(2),
        disturbances=0 * drawn.disturbances,
        reference=np.ones((1, design.plant.measured)),
    )
    run, x, m = closed_loop(Controller(design), calm), np.zeros(2), design.plant.measured
    for t, corner in enumerate(calm.corners):
        A_i, B_i, gain = true_models(model)[corner]
        x = A_i @ x + B_i @ (gain * run.u[t])
        assert run.x[t + 1, :m] == pytest.approx(x[:m], abs=1e-9)
    assert run.u.any()
