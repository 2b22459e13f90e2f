"""The ellipsoid and the conditional estimator: their coverage, their margins, and the guarantee."""

import functools
import itertools
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import precompute
from online import Controller, DadMpcError
from online.policy.affine import AffinePolicy
from online.policy.estimator import conformal_rank, default_estimator, learned_estimator
from online.policy.prediction import Prediction
from online.policy.responses import fixed_responses
from online.storage.artifact import format_version, load
from precompute.calibration import calibrate, training_rows, with_estimator

A, B = np.array([[0.8, 0.1], [0.1, 0.7]]), np.eye(2)
ROOMS = {
    "model": {"A": A, "B": B, "E": [[0.02, 0], [0, 0.02]]},
    "states": {"names": ["a", "b"], "lower": [0, 0], "H": [[1, -1]], "h": [0.5]},
    "inputs": {"names": ["p", "q"], "lower": [-4, -4], "upper": [4, 4]},
    "known": {"names": ["sun", "other"], "lower": [-1, -1], "upper": [1, 1]},
    "disturbance": {"lower": [-0.5, -0.9], "upper": [0.9, 0.9]},
    "cost": {"price": [1, 1]},
    "controller": {"horizon": 3, "alpha": 0.1, "gains": "fixed"},
    "sets": {"count": 2},
}
NAMES = ["ellipsoid", "conditional"]


def weather(rng, count):
    """Correlated residuals, ten times as large on the third of the steps that have most sun."""
    known = rng.uniform(-1, 1, (count, 2))
    w = rng.normal(size=(count, 2)) @ [[1, 1], [0, 0.3]] * np.where(known[:, :1] > 1 / 3, 0.1, 0.01)
    return w.clip(-0.5, 0.5), known


@functools.cache
def rooms(name, count=2000, seed=0):
    design = rooms(None) if name else precompute.build(ROOMS)
    calibration = calibrate(design.plant, *weather(np.random.default_rng(seed), count))
    return replace(design, calibration=with_estimator(calibration, name or "box"))


def boxes(design, share, known):
    learned = learned_estimator(design)
    return learned.estimate(conformal_rank(learned.count, share), known)[2]


def covered(design, share, w, known):
    if design.calibration.estimator == "ellipsoid":
        z = np.linalg.solve(design.calibration.shape, (w - design.calibration.centre).T)
        return np.linalg.norm(z, axis=0) <= boxes(design, share, known)
    lower, upper = boxes(design, share, known)
    return (lower <= w) & (w <= upper)


@pytest.mark.parametrize("name", NAMES)
def test_fresh_data_is_covered_as_often_as_split_conformal_prediction_says(name):
    """With 40 scores the mean over logs is exactly 33/41."""
    fresh = weather(np.random.default_rng(99), 1000)
    shares = [covered(rooms(name, 80, seed), Fraction(1, 5), *fresh).mean() for seed in range(40)]
    assert np.mean(shares) == pytest.approx(33 / 41, abs=3 * np.std(shares) / np.sqrt(len(shares)))


@pytest.mark.parametrize("name", NAMES)
def test_rows_that_size_the_estimator_do_not_train_it(name):
    before = rooms(name, 80).calibration
    changed = before.residuals * np.where(training_rows(80), 1, 2)[:, None]
    after = with_estimator(replace(before, residuals=changed), name)
    table = "shape" if name == "ellipsoid" else "factors"
    assert np.array_equal(getattr(after, table), getattr(before, table))
    assert after.scores == pytest.approx(2 * before.scores)


def test_the_conditional_box_covers_calm_and_rough_steps_alike_with_less_margin():
    w, known = weather(np.random.default_rng(1), 20_000)
    inside = covered(rooms("conditional"), Fraction(1, 20), w, known)
    assert inside[known[:, 0] < 0].mean() == pytest.approx(0.95, abs=0.03)
    assert inside[known[:, 0] > 0.6].mean() == pytest.approx(0.95, abs=0.03)
    plain = np.ptp(default_estimator(rooms("box"))(Fraction(1, 20)), axis=0)
    assert (np.ptp(boxes(rooms("conditional"), Fraction(1, 20), known), axis=0).mean(0) < 0.8 * plain).all()


def test_signals_that_never_vary_and_errors_that_are_zero_give_a_finite_estimate():
    w, known = weather(np.random.default_rng(2), 100)
    design = rooms("box")
    flat = calibrate(design.plant, w * [1, 0], known * [0, 0] + [1e6, 0])
    for name in NAMES:
        learned = learned_estimator(replace(design, calibration=with_estimator(flat, name)))
        lower, upper, _ = learned.estimate(45, known[:3])
        assert -0.5 < lower[0] < 0 < upper[0] < 0.5


def situation(design, alpha_t, known):
    seen = []
    settings = {"bound": "asymptotic", "alpha_0": alpha_t, "alpha_low": -1}
    Controller(design, policy=lambda s: seen.append(s) or [0, 0], **settings).step([1, 1], known)
    return seen[0]


def worst_cases(design, s, points):
    """For each row of the plan, the most that any sequence of the points for each step adds to it."""
    by_age = fixed_responses(design, p := Prediction(design))
    sequences = np.array(list(itertools.product(*points))) - (s.w_lower + s.w_upper) / 2
    worst = [
        sum(sequences[:, j] @ by_age[k - j].T for j in range(k + 1)).max(axis=0) for k in range(len(by_age))
    ]
    return np.concatenate([*worst, np.zeros(len(p.input_bounds))])


def margins(design, s):
    p = Prediction(design)
    refine = learned_estimator(design).margins(fixed_responses(design, p), len(p.G))
    for_box = AffinePolicy(design).tightening @ (s.w_upper - s.w_lower) / 2
    return refine(s, for_box), for_box


def test_the_conditional_margins_are_the_worst_case_of_each_steps_own_box():
    design = rooms("conditional")
    lopsided = replace(design.calibration, scores=3 * design.calibration.scores)  # so that W cuts a box
    design = replace(design, calibration=lopsided)
    s = situation(design, 0.05, [[1, 0], [-1, 0], [0.4, 1]])
    assert s.w_lower[0] == -0.5 != -s.w_upper[0]
    corners = [list(itertools.product(*box.T)) for box in s.w_detail.swapaxes(0, 1)]
    assert margins(design, s)[0] == pytest.approx(worst_cases(design, s, corners))


def test_the_ellipsoids_margins_are_the_worst_case_of_its_edge():
    design = rooms("ellipsoid")
    s, angles = situation(design, 0.1, [0, 0]), np.linspace(0, 2 * np.pi, 40)
    edge = s.w_detail * np.c_[np.cos(angles), np.sin(angles)] @ design.calibration.shape.T
    ours, for_box = margins(design, s)
    assert ours == pytest.approx(worst_cases(design, s, [edge] * 3), rel=0.005)
    assert (ours[for_box > 0] / for_box[for_box > 0]).min() < 0.2  # the row on a − b


def test_the_controller_heats_ahead_of_a_rough_step_and_keeps_less_room_across_the_ellipsoid():
    def plan(name, known):
        controller = Controller(rooms(name), bound="asymptotic", alpha_0=0.1, alpha_low=-1)
        controller.step([0.4, 0], known, price=[-1, 2])
        return controller.plan().x

    calm, rough = plan("conditional", [-1, 0]), plan("conditional", [[-1, 0], [1, 0]])
    assert calm[1] == pytest.approx(rough[1], abs=0.01)
    assert rough[2, 1] > calm[2, 1] + 0.1
    assert plan("ellipsoid", [0, 0])[1] @ [1, -1] > plan("box", [0, 0])[1] @ [1, -1] + 0.1


@pytest.mark.parametrize(("name", "gains"), [*((name, "fixed") for name in NAMES), ("conditional", "free")])
def test_the_bound_holds_on_disturbances_that_the_log_never_showed(name, gains):
    rng = np.random.default_rng(3)
    corners = np.where(rng.random((150, 2)) < 0.7, [-0.5, -0.9], [0.9, 0.9])
    run = precompute.simulate(rooms(name), disturbances=corners, known=-np.ones((150, 2)), gains=gains, eta=1)
    assert run.figures["guaranteed"]
    assert 0 < run.violation_rate.max() <= 0.1


def logged(folder, count=200):
    w, known = weather(np.random.default_rng(4), count)
    x = np.zeros((count, 2))
    for t in range(count - 1):
        x[t + 1] = A @ x[t] + 0.02 * known[t] + w[t]
    rows = np.hstack([x, 0 * x, known])
    np.savetxt(folder / "log.csv", rows, delimiter=",", header="a,b,p,q,sun,other", comments="")
    return folder / "log.csv"


@pytest.mark.parametrize(("name", "version"), [("box", 1), ("ellipsoid", 2), ("conditional", 2)])
def test_a_problem_names_its_estimator_and_the_artifact_keeps_it(name, version, tmp_path):
    problem = ROOMS | {"controller": {"horizon": 3}, "calibration": {"estimator": name}}
    design = precompute.build(problem | {"sets": {"method": "none"}}, log=logged(tmp_path))
    assert (design.calibration.estimator or "box", format_version(design)) == (name, version)
    precompute.save(design, tmp_path / "rooms.h5")
    ours, loaded = (precompute.simulate(each, steps=30).u for each in (design, load(tmp_path / "rooms.h5")))
    assert np.array_equal(ours, loaded)


@pytest.mark.parametrize(
    ("name", "changes", "rows", "message"),
    [
        ("sphere", {}, 200, 'Choose from "box", "ellipsoid", "conditional"'),
        (["box"], {}, 200, "Choose from"),
        ("ellipsoid", {"controller": {"gains": "free"}}, 200, 'needs gains = "fixed"'),
        ("ellipsoid", {}, 0, "needs a log"),
        ("conditional", {}, 30, "needs 40 steps of log, and there are 29"),
        ("conditional", {"model": {"A": A, "B": B}, "known": None}, 200, "this plant has none"),
    ],
)
def test_an_estimator_that_cannot_work_is_refused_with_the_reason(name, changes, rows, message, tmp_path):
    problem = ROOMS | changes | {"calibration": {"estimator": name}}
    with pytest.raises(DadMpcError, match=message):
        precompute.build(
            {k: v for k, v in problem.items() if v}, log=logged(tmp_path, rows) if rows else None
        )


def test_free_gains_are_refused_for_a_stored_ellipsoid():
    with pytest.raises(DadMpcError, match='needs gains = "fixed"'):
        Controller(rooms("ellipsoid"), gains="free")
