"""Forecasts, prices, schedules, lags and backup mode."""

import numpy as np
import pytest

from online import Controller, InputError
from precompute import build
from tests.online.support import assert_bound_kept, drive, hostile, outward, problem


@pytest.fixture(scope="module")
def room():
    return build(problem("logged_building"))


def first_input(design, x=20, known=5, **forecasts):
    return Controller(design, alpha_0=0.5).step([x], known, **forecasts).u[0]


def test_heat_is_bought_before_the_price_rises(room):
    assert first_input(room) == pytest.approx(0, abs=1e-3)
    assert first_input(room, price=[1, 10]) > 100


def test_a_cold_forecast_heats_earlier(room):
    assert first_input(room, known=[13, -600]) > first_input(room, known=13) + 50


def test_a_reference_is_tracked():
    controller = Controller(build(problem("logged_building", cost={"Q": [[1]], "price": [0]})))
    x = np.array([21.0])
    for _ in range(30):
        x = controller.design.plant.predict(x, controller.step(x, 5, reference=23).u, np.array([5]))
    assert x == pytest.approx([23], abs=1e-4)


def test_violations_are_judged_against_the_bounds_in_force(room):
    controller = Controller(room)
    controller.step([19.5], 5)
    assert not controller.step([18.9], 5, lower=[18, 19]).violated
    assert controller.step([18.9], 5, lower=[19, 18]).violated
    assert not controller.step([5], 5, lower=-np.inf).violated


def test_the_guarantee_rests_on_no_forecast(room):
    controller, plant, rng = Controller(room, alpha=0.1), room.plant, np.random.default_rng(0)
    x, count = np.array([20.0]), 0
    for t in range(400):
        lower = rng.choice([19, 15], 9)
        count += t > 0 and x[0] < lower[0]
        step = controller.step(x, [0, 1000], lower=lower, price=rng.uniform(0, 5, 8))
        assert step.violations == count <= t // 10
        assert step.guaranteed
        x = plant.predict(x, step.u, np.zeros(1)) - 0.5
    assert count > 10


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({}, "Give the present Ta"),
        ({"known": [[1, 2]]}, "known has shape"),
        ({"known": [1, np.nan]}, "nan for Ta"),
        ({"known": 5, "price": np.inf}, "inf for Ph"),
        ({"known": 5, "lower": [19, 20]}, "row 1, narrower than the design's 19"),
        ({"known": 5, "upper": 30}, "narrower"),
        ({"known": 5, "lower": np.nan}, "nan for Ti"),
    ],
)
def test_bad_forecasts_are_refused(room, given, words):
    controller = Controller(room)
    with pytest.raises(InputError, match=words):
        controller.step([20], **given)
    assert controller.step([20], 5).t == 0


def test_a_known_signal_outside_its_bounds_ends_the_guarantee(room):
    assert not Controller(room).step([21], -1).guaranteed


def test_a_lagged_model_is_given_only_what_is_measured():
    tables = {
        "model": {"A": [[1.1]], "B": [[0.5]], "A_lags": [[[-0.3]]], "B_lags": [[[0.2]]]},
        "states": {"lower": [-1], "upper": [1]},
        "inputs": {"lower": [-2], "upper": [2]},
        "disturbance": {"lower": [-0.2], "upper": [0.2]},
        "cost": {"Q": [[1]], "R": [[0]], "reference": [2]},
    }
    design = build(tables)
    for policy in (None, hostile(design)):
        controller = Controller(design, alpha=0.1, policy=policy)
        y, u, count = [0.0, 0.0], [0.0], 0
        for t in range(200):  # the difference equation itself, not the plant's expanded form
            step = controller.step([y[-1]])
            count += abs(y[-1]) > 1
            assert step.guaranteed
            assert step.violations == count <= t // 10
            u.append(step.u[0])
            free = 1.1 * y[-1] - 0.3 * y[-2] + 0.5 * u[-1] + 0.2 * u[-2]
            y.append(free + 0.2 * np.sign(free))
        assert count > 10


@pytest.mark.parametrize("own", [False, True])
def test_backup_takes_over_when_the_budget_is_spent(own):
    design = build(problem("logged_building", sets={"method": "none"}))
    controller = Controller(design, alpha=0.1, backup=(lambda situation: 1000) if own else None)
    _, steps = drive(controller, np.array([19.5]), outward, 200)
    for step in steps:
        assert step.status == ("backup" if step.t - 10 * step.violations < 9 else "ok")
        assert not step.guaranteed
        assert step.u == 160 if own and step.status == "backup" else 0 <= step.u <= 160
    assert 0.05 < steps[-1].violation_rate <= 0.11


def test_the_building_keeps_its_bound_with_prices_alone(room):
    controller = Controller(room)
    states, steps = drive(controller, np.array([19.5]), outward, 300)
    assert assert_bound_kept(controller.design, states, steps) > 5
    assert {step.status for step in steps} == {"ok"}


def test_the_default_backup_allows_for_W_itself_and_not_the_box_around_it():
    tables = {
        "model": {"A": [[0.5]], "B": [[1]], "G": [[1, 1]]},
        "states": {"lower": [0], "upper": [3]},
        "inputs": {"lower": [0], "upper": [5]},
        "disturbance": {"lower": [-1, -1], "upper": [1, 1], "H": [[1, 1], [-1, -1]], "h": [1, 1]},
        "cost": {"price": [1]},
        "sets": {"method": "none"},
    }
    controller = Controller(build(tables), slack_weight=0.1)
    _, steps = drive(controller, np.ones(1), lambda *_: lambda *_: -np.ones(1), 100)
    assert 0 < max(step.violation_rate for step in steps) <= 0.05


def test_the_known_signal_is_named_as_the_cause(room, caplog):
    Controller(room).step([20], 99)
    assert "a known signal lies outside its bounds" in caplog.text
