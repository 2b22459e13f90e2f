"""The bound on the estimate's error, and the promise of `protected`, against true plants."""

import json
import tomllib
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

from online import Controller
from online.commands.describe import summary
from online.guarantee.zonotope import Zonotope
from online.policy.tube_law import history_needed
from precompute import build

PLANTS = Path(__file__).parent / "plants"
FIXTURES = Path(__file__).parents[1] / "fixtures"
OUTSIDE_W = "no disturbance in W"


@cache
def case(name, method):
    """A design, and the true plant's A, B, E, c and half-widths of W. The first state is the one measured."""
    tables = tomllib.loads((PLANTS / f"{name}.toml").read_text(encoding="utf-8"))
    tables["sets"] = tables.get("sets", {}) | {"method": method, "count": 2}
    model, n = tables["model"], len(tables["model"]["A"])
    parts = model["A"], model["B"], model.get("E", np.zeros((n, 0))), model.get("c", np.zeros(n))
    return build(tables), *map(np.array, parts), np.array(tables["disturbance"]["upper"])


def walled_room(method, missed, kick=0.0, steps=300, silent=False):
    """From rest at w = 0, while the weather turns mild. Gives the true air and the answer at each step."""
    design, A, B, E, *_ = case("walled_room", method)
    controller, x, record = Controller(design), np.linalg.solve(np.eye(2) - A, B @ [15.5] - 10 * E[:, 0]), []
    for t in range(steps):
        d = [-10 if t < 105 or kick else 10]
        if not missed(t):
            step = controller.step(x[:1], d, sample=t)
        elif not silent:
            step = controller.coast(d, sample=t)
        record.append((x[0], step))
        x = A @ x + B @ step.u + E @ d + [0, kick * (t == 100)]
    return record


@pytest.mark.parametrize("method", ["explicit", "implicit"])
@pytest.mark.parametrize(("gap", "flaky"), [(17, False), (17, True), (150, False)])
def test_a_gap_keeps_the_estimate_and_the_protection(method, gap, flaky):
    record = walled_room(method, lambda t: 100 <= t < 100 + gap or (flaky and t > 119 and t % 2))
    air, steps = zip(*record, strict=True)
    assert min(air) >= 20
    assert steps[-1].guaranteed
    assert all(step.protected for step in steps[100 + gap + 5 :])
    assert [step.expected[0] for step in steps[:-1]] == pytest.approx(air[1:])


def test_after_a_silent_gap_the_count_is_not_below_the_true_one_and_protection_returns():
    air, steps = zip(*walled_room("explicit", lambda t: 100 <= t < 120, silent=True), strict=True)
    assert sum(value < 20 for value in air) <= steps[-1].violations
    assert not any(OUTSIDE_W in (step.breach or "") for step in steps)
    assert all(step.protected for step in steps[125:])


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_after_a_kick_on_a_hidden_state_protection_waits_for_the_estimate(method):
    air, steps = zip(*walled_room(method, lambda t: False, kick=-3), strict=True)
    assert OUTSIDE_W in steps[102].breach
    assert not steps[102].protected
    assert all(air[t + 1] >= 20 for t in range(102, 299) if steps[t].protected)
    assert all(step.protected and not step.breach for step in steps[115:])


def test_a_state_of_rest_that_the_readings_cannot_tell_is_not_protected():
    design, A, B, *_ = case("two_heaters", "explicit")
    step = Controller(design).step(np.linalg.solve(np.eye(2) - A, B @ [11.0, 0.0])[:1])
    assert (step.protected, step.breach, step.guaranteed) == (False, None, True)


def primed(name, method, rows, seed, policy=None):
    """A controller after a true history that starts far from rest, and the true state."""
    design, A, B, _, c, W = case(name, method)
    rng, u = np.random.default_rng(seed), {"three_states": [0.0692, -4.6063], "two_heaters": [5.0, 5.0]}[name]
    controller, x, readings = (
        Controller(design, alpha=0, policy=policy),
        np.linalg.solve(np.eye(len(A)) - A, B @ u + c),
        [],
    )
    x[1:] += rng.uniform(-0.5, 0.5, len(x) - 1)
    for _ in range(rows):
        readings.append(x[:1])
        x = A @ x + B @ u + c + W * rng.choice([-1, 1], len(x))
    controller.prime(readings, [u] * rows)
    return controller, x


@pytest.mark.parametrize(
    ("name", "method"), list(product(["three_states", "two_heaters"], ["explicit", "implicit"]))
)
def test_from_the_first_protected_step_an_enemy_breaks_nothing(name, method):
    """The policy and the disturbance both push towards one bound, and now and then change sides."""
    design, A, B, _, c, W = case(name, method)
    (lower, upper), waits = design.plant.states.extent[:, 0], []
    for seed, rows in enumerate([1, 2, 3, 3, 10, 10]):
        side = [0.0]
        controller, x = primed(
            name,
            method,
            rows,
            seed,
            lambda s, side=side: (
                design.plant.inputs.extent.mean(axis=0)
                + side[0] * 1e3 * B[0]
                - 0.3 * (s.x[0] - (lower + upper) / 2) * B[0]
            ),
        )
        since = None
        for t in range(60):
            step = controller.step(x[:1])
            since = t if since is None and step.protected else since
            assert since is None or (step.protected and not step.breach)
            side[0] = 0.0 if since is None else (-1.0) ** (seed + (t - since) // 12)
            x = A @ x + B @ step.u + c + W * side[0] * (1 - 1e-9)
            assert since is None or lower <= x[0] <= upper
        waits.append(since)
    assert sum(wait is not None and wait < 15 for wait in waits) >= 4


@pytest.mark.parametrize("name", ["three_states", "two_heaters"])
def test_the_history_that_inspect_names_brings_protection_at_once(name):
    rows = summary(case(name, "explicit")[0])["history"]
    assert 1 < rows < 100
    for seed in range(5):
        controller, x = primed(name, "explicit", rows, seed)
        assert controller.step(x[:1]).protected


@pytest.mark.parametrize("every", [2, 5, 25])
def test_the_test_of_W_is_as_tight_under_regular_gaps_as_a_linear_program_on_all_readings(every):
    controller, responses, seen = (
        Controller(build(PLANTS / "lagged_room.toml"), alpha=0.9),
        [1.0, 0.90022],
        [],
    )
    y, u = [21.0, 21.0], (21 * 0.00113 - 0.0013 * 3) / 0.01033
    for t in range(202):
        missed = t % every == 1 and t < 200
        step = controller.coast([3]) if missed else controller.step([y[1]], [3])
        assert OUTSIDE_W not in (step.breach or "")
        seen += [t] * (not missed)
        y, u = [y[1], 1.85022 * y[1] - 0.85135 * y[0] + 0.20017 * step.u[0] - 0.18984 * u + 0.0039], step.u[0]
        responses.append(1.85022 * responses[-1] - 0.85135 * responses[-2])
    # The most by which disturbances that left every reading as it was can move the next one.
    effect = np.array([[responses[t - k] if k <= t else 0 for k in range(1, 203)] for t in [*seen[1:], 202]])
    most = -linprog(-effect[-1], A_eq=effect[:-1], b_eq=np.zeros(len(seen) - 1), bounds=(-0.187, 0.187)).fun
    saved = controller.save_state()
    for share, breach in [(0.999, False), (1.05, True)]:
        controller.restore_state(saved)
        assert (OUTSIDE_W in (controller.step([y[1] - share * most], [3]).breach or "")) == breach


def test_jumps_are_seen_when_every_other_sample_is_missed():
    controller = Controller(build(PLANTS / "lagged_room.toml"))
    steps = [
        controller.coast([3]) if t % 2 else controller.step([25 + 15 * (t % 4 == 2)], [3]) for t in range(11)
    ]
    assert [t for t, step in enumerate(steps) if OUTSIDE_W in (step.breach or "")] == [
        4,
        10,
    ]  # each unknown takes a reading


def test_a_restart_in_the_middle_of_the_wait_changes_nothing():
    design, A, B, _, c, W = case("three_states", "explicit")
    (unbroken, x), rng = primed("three_states", "explicit", 1, 0), np.random.default_rng(0)
    saved = unbroken.save_state()
    for t in range(25):
        (restarted := Controller(design, alpha=0)).restore_state(saved)
        first, second = (each.coast() if t == 18 else each.step(x[:1]) for each in (unbroken, restarted))
        assert (first.protected, first.u) == (second.protected, pytest.approx(second.u, abs=1e-6))
        saved, x = restarted.save_state(), A @ x + B @ second.u + c + W * rng.uniform(-1, 1, 3)
        unbroken.restore_state(saved)
    assert second.protected


@pytest.mark.parametrize(("name", "at_once"), [("settled", True), ("starting", False), ("kicked", False)])
def test_hidden_states_that_release_1_1_saved_go_on(name, at_once):
    """Each is of the walled room at rest at 22 °C, or after a kick on the wall."""
    text = (FIXTURES / f"state_v2_hidden_{name}.json").read_text()
    controller, saved = Controller.from_file(FIXTURES / "hidden_v2.h5"), json.loads(text)
    controller.restore_state(text)
    steps, y = [], saved["predicted"][:1]
    for _ in range(10):
        steps.append(controller.step(y, [-10]))
        y = steps[-1].expected
    assert (steps[0].t, steps[0].violations) == (saved["t"] + 1, saved["violations"])
    assert steps[-1].guaranteed == saved["guaranteed"]
    assert steps[-1].protected
    assert (json.loads(controller.save_state())["hidden"]["error"] is None) == at_once


def test_every_operation_on_a_zonotope_keeps_its_points():
    rng = np.random.default_rng(0)
    for size in (1, 2, 5):
        whole = Zonotope(rng.normal(size=size), rng.normal(size=(size, 30)) * 10.0 ** rng.uniform(-3, 3, 30))
        corner = whole.centre + whole.generators @ rng.choice([-1, 1], 30)
        directions, metric = rng.normal(size=(200, size)), rng.normal(size=(size, size))
        reduced, cut = whole.reduced(12, metric), whole.cut(0, corner[0] + 0.1, 0.1)
        assert reduced.generators.shape[1] <= 12
        assert (whole.support(directions) <= reduced.support(directions) + 1e-9).all()
        assert linprog(
            np.zeros(31), A_eq=cut.generators, b_eq=corner - cut.centre, bounds=(-1 - 1e-9, 1 + 1e-9)
        ).success
        assert cut.radius()[0] < 1


def test_a_state_in_the_middle_of_a_tube_resumes_whole():
    text, controller = (
        (FIXTURES / "state_v1_tube.json").read_text(),
        Controller.from_file(FIXTURES / "hidden_v2.h5"),
    )
    controller.restore_state(text)
    saved, again = json.loads(text), json.loads(controller.save_state())
    assert again["hidden"]["error"] == saved["hidden"]["error"]
    assert again["hidden"]["part"][:2] == saved["hidden"]["part"][:2]
    step = controller.step(saved["predicted"][:1], [-10])
    assert (step.t, step.protected, step.guaranteed) == (saved["t"] + 1, True, True)


ROOMS = {
    "lag": ([[0.6, 0.3], [1, 0]], {"A": [[0.6]], "A_lags": [[[0.3]]], "B": [[0.5]]}),
    "wall": (
        WALL := [[0.6, 0.3], [0.02, 0.96]],
        {"A": WALL, "B": [[0.5], [0]], "C": [[1, 0]], "G": [[1], [0]]},
    ),
}


@cache
def hard_room(name):
    return with_a_hard_limit(ROOMS[name][1])


def with_a_hard_limit(model):
    return build(
        {
            "model": model,
            "states": {"lower": [20], "hard_lower": [20]},
            "inputs": {"lower": [0], "upper": [20]},
            "disturbance": {"lower": [-0.1], "upper": [0.1]},
            "cost": {"price": [1]},
            "controller": {"alpha": 0.2},
        }
    )


@pytest.mark.parametrize("name", ROOMS)
@pytest.mark.parametrize(("false", "kick"), [(0.5, 0), (1, 0), (3, 0), (0, 0.5), (0, 1), (0, 3)])
def test_a_false_reading_or_two_kicks_in_a_row_are_not_taken_for_a_warm_wall(name, false, kick):
    controller, x = Controller(hard_room(name)), np.full(2, 21.0)
    for t in range(140):
        step = controller.step([x[0] + false * (t == 100)])
        x = ROOMS[name][0] @ x + [0.5 * step.u[0] + kick * (t in (99, 100)), 0]
        assert x[0] >= 20 or not step.protected
    assert step.protected
    assert not step.guaranteed


@pytest.mark.parametrize("at", [2, 3, 4, 5])
def test_a_history_before_a_repeated_sample_is_used_for_that_sample(at):
    controller, y, u = Controller(hard_room("lag")), [26.0, 26.0], [5.2]
    for t in range(at + 4):
        step = controller.step(y[-1:], sample=t)
        if t == at:
            controller.restore_state(controller.save_state())
            controller.prime(y[:-1], u)
            step = controller.step(y[-1:], sample=t)
        u.append(step.u[0])
        y.append(0.6 * y[-1] + 0.3 * y[-2] + 0.5 * u[-1])
    assert step.guaranteed
    assert min(y) >= 20


@pytest.mark.parametrize("unit", [1, 1e13])
def test_a_hidden_state_is_guarded_against_in_any_unit(unit):
    A, T = np.array([[0.6, 0.3, 0], [0.05, 0.7, 0.25], [0, 0, 0.95]]), np.array([1, 1, unit])
    model = {"A": A * T[:, None] / T, "B": [[0.5], [0], [0]], "c": [0, 0, unit], "C": [[1, 0, 0]]}
    controller, x = Controller(with_a_hard_limit(model | {"G": [[1], [0], [0]]})), np.array([21, 21, 12.0])
    for _ in range(60):
        step = controller.step(x[:1])
        x = A @ x + [0.5 * step.u[0], 0, 1]
        assert x[0] >= 20
    assert step.guaranteed
    assert step.protected


def test_an_unstable_plant_is_protected_as_soon_as_a_marginal_one():
    def history(a):
        tables = {
            "model": {"A": [[a, 0.1], [0, 0.9]], "B": [[0.5], [0]], "C": [[1, 0]]},
            "states": {"lower": [-1], "upper": [1]},
            "inputs": {"lower": [-4], "upper": [4]},
            "disturbance": {"lower": [-0.05, -0.01], "upper": [0.05, 0.01]},
            "cost": {"Q": [[1]], "R": [[0.1]]},
        }
        return history_needed(build(tables))

    assert history(1.06) == history(1.0) < 30
