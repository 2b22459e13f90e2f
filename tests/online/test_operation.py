"""A controller in service: breaches, missed and repeated samples, overrides, starts and a new α."""

import itertools
import logging

import numpy as np
import pytest

from online import Controller, InputError
from precompute import build

ROOM = {
    "model": {"A": [[0.9]], "B": [[0.4]], "E": [[0.1]]},
    "states": {"names": ["Room"], "lower": [20], "upper": [26]},
    "inputs": {"lower": [0], "upper": [10]},
    "known": {"names": ["Outside"], "lower": [-5], "upper": [20]},
    "disturbance": {"lower": [-0.2], "upper": [0.2]},
    "cost": {"price": [1]},
    "controller": {"alpha": 0.1, "horizon": 4},
    "sets": {"count": 3},
}
LAGGED = ROOM | {
    "model": {"A": [[0.7]], "B": [[0.2, -0.2]], "E": [[0.1]], "A_lags": [[[0.2]]], "B_lags": [[[0.3, -0.3]]]},
    "inputs": {"lower": [0, 0], "upper": [10, 10]},
    "cost": {"price": [1, 1]},
}


@pytest.fixture(scope="module")
def room():
    return build(ROOM)


@pytest.fixture(scope="module")
def lagged():
    return build(LAGGED)


def heated(x, u, w=0.0, outside=5.0):
    return 0.9 * x + 0.4 * u + 0.1 * outside + w


def settle(controller, steps, x=22.0, first=None):
    rng = np.random.default_rng(steps)
    for t in range(steps):
        step = controller.step([x], [5], sample=None if first is None else first + t)
        x = heated(x, step.u[0], rng.uniform(-0.2, 0.2))
    return x, step


def test_one_reading_outside_D_is_one_breach_and_protection_stays(room, caplog):
    controller = Controller(room)
    x, _ = settle(controller, 20)
    with caplog.at_level(logging.WARNING):
        step = controller.step([x], [20.01])
        after = controller.step([heated(x, step.u[0], outside=20.01)], [5])
    assert "Outside is 20.01, above 20" in step.breach
    assert (after.breach, after.protected, after.guaranteed) == (None, True, False)
    assert ["ends at step 20" in caplog.messages[0], "over at step 21" in caplog.messages[1]] == [True, True]
    assert controller.counts["breaches"] == 1


def test_a_weak_heater_is_reported_at_every_step_and_logged_at_its_turns(room, caplog):
    controller, x, steps = Controller(room), 22.0, []
    with caplog.at_level(logging.WARNING):
        for t in range(400):
            steps.append(controller.step([x], [5]))
            x = heated(x, steps[-1].u[0] * (0.6 if 10 <= t < 30 else 1))
    assert all(step.breach for step in steps[11:31])
    assert all(step.protected == (step.violations <= 0.1 * step.t and step.trusted) for step in steps[35:])
    assert all(step.breach for step in steps if not step.protected)
    assert not steps[35].protected
    assert steps[-1].protected
    assert len(caplog.messages) == 3  # the breach, the hand-over and the return


def test_nearly_parallel_disturbances_do_not_hide_a_crossed_hard_limit():
    G = np.array([[1, 0.33333333], [3, 1]])
    box = lambda size: {"lower": [-size] * 2, "upper": [size] * 2}  # noqa: E731
    design = build(
        {
            "model": {"A": np.eye(2) / 2, "B": np.eye(2), "G": G},
            "states": box(1) | {"hard_lower": [-1.2] * 2, "hard_upper": [1.2] * 2},
            "inputs": box(3),
            "disturbance": box(0.1),
            "cost": {"Q": np.eye(2), "R": np.eye(2) / 10, "reference": [0, 5]},
            "controller": {"alpha": 0.3},
        }
    )
    controller, x = Controller(design), np.zeros(2)
    for t in range(41):
        step = controller.step(x)
        x = x / 2 + step.u + G @ np.full(2, 0.15 * (t == 40))
    assert step.guaranteed
    assert x[1] > 1.2
    step = controller.step(x)
    assert "no disturbance in W" in step.breach
    assert "a hard limit is crossed" in step.breach
    assert not step.guaranteed


@pytest.mark.parametrize("pushes", list(itertools.product([-0.2, 0.2], repeat=3)))
@pytest.mark.parametrize("before", [3, 31])
def test_a_missed_sample_keeps_the_guarantee_against_any_disturbance(room, before, pushes):
    controller = Controller(room)
    x, step = settle(controller, before)
    count = step.violations
    for w, missed in zip([*pushes, 0], [False, True, False, False], strict=True):
        step = controller.coast([5]) if missed else controller.step([x], [5])
        count += x < 20
        x = heated(x, step.u[0], w)
        assert step.guaranteed
        assert count <= step.violations <= 0.1 * step.t
    assert controller.counts["missed"] == 1


def test_the_measurement_after_a_gap_is_judged_against_all_its_steps(room):
    reach = 0.2 * (1 + 0.9 + 0.81)
    for error, explained in [(0.999 * reach, True), (1.001 * reach, False)]:
        controller = Controller(room)
        controller.step([23], [5])
        controller.coast([5])
        step = controller.step(controller.coast([5]).expected + error, [5])
        assert (step.breach is None) == explained


def test_a_long_gap_counts_every_sample_and_starts_afresh(lagged):
    controller = Controller(lagged)
    controller.step([22], [5], sample=0)
    step = controller.step([23], [5], sample=10**9)
    assert step.t == 10**9
    assert step.violations > 10**9 - 20
    assert "too many samples" in step.breach
    assert not step.protected


def test_coasting_needs_a_measurement_first(room):
    with pytest.raises(InputError, match="no measurement yet"):
        Controller(room).coast([5])


def test_an_override_that_is_told_is_no_breach(room):
    for applied in ([7.0], None):
        controller = Controller(room)
        controller.step([22], [5])
        step = controller.step([heated(22, 7.0)], [5], applied=applied)
        assert step.guaranteed == (applied is not None)


def test_expected_and_the_plan_follow_the_model(room):
    controller = Controller(room)
    step = controller.step([20.5], [5])
    plan = controller.plan()
    assert step.expected == pytest.approx(heated(20.5, step.u[0]))
    assert (plan.x.shape, plan.u.shape) == ((5, 1), (4, 1))
    assert plan.u[0] == step.u
    assert plan.x[1:] == pytest.approx(heated(plan.x[:-1], plan.u))
    assert len(step) == 9


def test_a_repeated_sample_gets_the_same_answer_across_a_restart(room, tmp_path):
    with Controller(room, state_file=tmp_path / "state") as controller:
        _, step = settle(controller, 15, first=100)
    with Controller(room, state_file=tmp_path / "state") as controller:
        assert repr(controller.step([19], [5], sample=114)) == repr(step)
        with pytest.raises(InputError, match="Go on from 115"):
            controller.step([22], [5], sample=113)
        assert controller.step([22], [5], sample=118).t == 18
        assert controller.counts["missed"] == 3


def lagged_history(steps, seed):
    """Far from rest: the inputs jump about."""
    rng = np.random.default_rng(seed)
    u, y = rng.uniform(0, [8, 1], (steps, 2)), [22.0, 22.0]
    for t in range(1, steps):
        y.append(0.7 * y[t] + 0.2 * y[t - 1] + [0.2, -0.2] @ u[t] + [0.3, -0.3] @ u[t - 1] + 0.5)
    return np.array(y)[:, None], u


def test_prime_gives_the_hidden_states_exactly(lagged):
    y, u = lagged_history(6, 0)
    controller = Controller(lagged)
    controller.prime(x=y[:-1], u=u, known=np.full((6, 1), 5))
    step = controller.step(y[-1], [5])
    wanted = 0.7 * y[-1] + 0.2 * y[-2] + [0.2, -0.2] @ step.u + [0.3, -0.3] @ u[-1] + 0.5
    assert step.t == 0
    assert step.expected == pytest.approx(wanted)
    with pytest.raises(InputError, match="before the first step"):
        controller.prime(x=y[:-1], u=u, known=np.full((6, 1), 5))


@pytest.mark.parametrize("heating", [3.6, 0.0, 9.0], ids=["at rest", "cooling down", "warming up"])
def test_a_start_with_no_history_is_no_breach(lagged, heating):
    controller, y, u = Controller(lagged), [23.0, 23.0], np.array([heating, 0])
    for t in range(8):
        step = controller.step([y[-1]], [5])
        y.append(0.7 * y[-1] + 0.2 * y[-2] + [0.2, -0.2] @ step.u + [0.3, -0.3] @ u + 0.5)
        u = step.u
        assert step.guaranteed, step.breach
        assert step.expected == pytest.approx(y[-1]) or (t == 0 and heating != 3.6)


def test_a_new_alpha_reaches_back_unless_it_is_from_now(room):
    old = Controller(room, alpha=0.01)
    start, _ = settle(old, 300)
    spent = {}
    for carry_over in (True, "from_now"):
        controller, x = Controller(room, alpha=0.2), start
        controller.restore_state(old.save_state(), carry_over=carry_over)
        for _ in range(100):
            step = controller.step([x], [5])
            x = heated(x, step.u[0], -0.2)
        spent[carry_over] = step.violations - old.counts["violations"]
        assert step.guaranteed
    saved = 0.01 * 299 - old.counts["violations"]
    assert 10 < spent["from_now"] <= 0.2 * 100 + saved < spent[True]


def test_a_mixed_limit_crossed_in_a_skipped_sample_is_a_breach():
    design = build(ROOM | {"mixed": {"Hx": [[1]], "Hu": [[1]], "h": [27.05]}})
    controller = Controller(design, policy=lambda _: 4)
    assert controller.step([23], [5], sample=0).u == 4
    unseen = heated(23, 4, 0.2)
    assert unseen + 4 < 27.05
    assert controller.step([heated(unseen, 4, -0.2)], [5], sample=2).breach is None
    controller = Controller(design, policy=lambda _: 4)
    assert controller.step([23], [6], sample=0).u == 4
    unseen = heated(23, 4, 0.2, outside=6)
    assert unseen + 4 > 27.05
    step = controller.step([heated(unseen, 4, -0.2)], [5], sample=2)
    assert "may have been crossed" in step.breach


def test_a_history_replaces_what_the_last_input_had_proved(room):
    old, new = Controller(room), Controller(room)
    old.step([20.1], [5])
    new.restore_state(old.save_state())
    new.prime([[20.1]], [[0]], [[5]])
    assert new.coast([5]).violated
