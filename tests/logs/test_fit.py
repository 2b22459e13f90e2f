"""Identification, against plants whose matrices are known."""

import numpy as np
import pytest

from precompute.calibration import prediction_errors
from precompute.errors import LogError
from precompute.fit import Signals, Source, draft_problem, fit_model
from precompute.fit.limits import Limits, guesses, holdable
from precompute.fit.model import LagModel
from precompute.fit.problem_text import problem_text
from precompute.logs import Log, LogOptions
from precompute.problem import parse_problem

ROOM = Signals(("T",), ("u",), ("d",))
FIRST_ORDER = np.array([[[0.9, 0.5, 0.1]]])
PAIR = Signals(("a", "b"), ("u",), ("d",))
LAGGED = np.array(
    [[[0.6, 0.1, 0.5, 0.1], [0.0, 0.5, -0.2, 0.3]], [[0.2, 0.0, 0.3, -0.1], [0.1, 0.2, 0.1, 0.0]]]
)


def simulated(gains=FIRST_ORDER, steps=400, noise=0.05, drive=None, seed=0):
    """A log of x⁺ = Σ gains[i] (x, u, d)(t − i) + 1 + w. `drive` may change a row's u and d."""
    rng = np.random.default_rng(seed)
    depth, n, width = gains.shape
    values = rng.uniform(0, 4, (steps, width))
    for t in range(steps):
        if t >= depth:
            values[t, :n] = sum(gains[i] @ values[t - 1 - i] for i in range(depth)) + 1
            values[t, :n] += rng.uniform(-noise, noise, n)
        if drive:
            drive(t, values[t])
    return Log(values, np.ones(steps - 1, dtype=bool), 60.0)


def test_recovers_a_lagged_plant_across_a_gap():
    first, second = (simulated(LAGGED, 100, 0, seed=seed) for seed in (0, 1))
    log = Log(np.vstack([first.values[60:], second.values]), np.arange(139) != 39, 60.0)
    fit = fit_model(log, PAIR, lags=1)
    np.testing.assert_allclose(fit.model.gains, LAGGED, atol=1e-9)
    np.testing.assert_allclose(fit.model.c, 1, atol=1e-9)
    assert max(error.model.max() for error in fit.errors) < 1e-9


def test_agrees_with_the_textbook_formulas():
    log = simulated()
    fit = fit_model(log, ROOM)
    assert (fit.fitted, fit.held_out, fit.warnings) == ((1, 200), (201, 400), ())
    X, y = np.column_stack([log.values[:199], np.ones(199)]), log.values[1:200, 0]
    theta, (squares,), *_ = np.linalg.lstsq(X, y)
    np.testing.assert_allclose([*fit.model.gains[0, 0], *fit.model.c], theta)
    np.testing.assert_allclose(
        fit.standard_errors[0] ** 2, np.diag(np.linalg.inv(X.T @ X))[:3] * squares / 195
    )
    for steps, model, no_change in fit.errors:
        misses = []
        for start in range(200, 400 - steps):
            x = log.values[start, 0]
            for _, u, d in log.values[start : start + steps]:
                x = theta @ [x, u, d, 1]
            misses.append(log.values[start + steps, 0] - [x, log.values[start, 0]])
        np.testing.assert_allclose([*model, *no_change], np.sqrt(np.mean(np.square(misses), axis=0)))


def test_units_and_offsets_do_not_matter():
    log = simulated()
    scaled = Log(log.values * [1e-3, 1e6, 1] + [1e3, 0, 1e6], log.follows, 60.0)
    np.testing.assert_allclose(
        fit_model(scaled, ROOM).model.gains, fit_model(log, ROOM).model.gains * [1, 1e-9, 1e-3], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("column", "rule", "message"),
    [
        (1, lambda row: 2.0, r"u never moves \(it is always 2\)"),
        (2, lambda row: 0.0, "d never moves.*--known"),
        (2, lambda row: round(3 * row[1] + 1, 2), "d moves in step with u"),
        (1, lambda row: round(10 - 0.4 * row[0], 3), "u moves in step with T"),
    ],
)
def test_refuses_to_invent_an_effect(column, rule, message):
    with pytest.raises(LogError, match=message):
        fit_model(simulated(drive=lambda t, row: np.put(row, column, rule(row))), ROOM)


def test_refuses_what_the_log_cannot_support():
    with pytest.raises(LogError, match="14 usable transitions"):
        fit_model(simulated(steps=15), ROOM)
    with pytest.raises(LogError, match="fewer --lags"):
        fit_model(simulated(drive=lambda t, row: np.put(row, 1, np.sin(t))), ROOM, lags=3)


def test_fits_the_half_in_which_the_input_moves():
    fit = fit_model(simulated(drive=lambda t, row: np.put(row, 1, row[1] * (t > 250))), ROOM)
    assert (fit.fitted, fit.held_out) == ((201, 400), (1, 200))
    np.testing.assert_allclose(fit.model.gains, FIRST_ORDER, atol=0.01)


def test_warnings():
    assert "effect of u cannot be told" in fit_model(simulated(FIRST_ORDER * [1, 0, 1]), ROOM).warnings[0]
    assert "unstable" in fit_model(simulated(np.array([[[1.01, 0.5, 0.1]]])), ROOM).warnings[0]
    log = simulated()
    log.values[300, 0] = -999
    assert any("at sample 301" in warning for warning in fit_model(log, ROOM).warnings)


def test_holdable_bounds_of_a_first_order_plant():
    limits = Limits(np.zeros((2, 1)), np.array([[0], [4.0]]), np.array([[-5], [10.0]]), np.array([0.2]), 1)
    floor, ceiling = (0.5 * 4 + 0.1 * -5 + 1 - 0.2) / 0.1, (0.1 * 10 + 1 + 0.2) / 0.1
    held = holdable(LagModel(ROOM, FIRST_ORDER, np.ones(1)), limits)
    np.testing.assert_allclose(held[:, 0], [floor, ceiling], rtol=1e-4)


def test_the_problem_file_holds_the_fitted_model():
    log, signals = simulated(LAGGED), Signals(('Büro "1"', "b\\c"), ("u",), ("d",))
    fit = fit_model(log, signals, lags=1)
    source = Source(log, "logs/a b.csv", LogOptions(decimal=","), resample=True)
    problem = parse_problem(problem_text(fit, source, guesses(fit, log.values)[0]), "p.toml")
    errors = prediction_errors(problem.plant, log).errors[:, :2]
    np.testing.assert_allclose(np.abs(errors).max(axis=0), fit.largest_error)
    assert all(map(problem.plant.disturbance.contains, errors))
    assert all(map(problem.plant.known.contains, log.values[:, 3:]))
    assert problem.plant.states.names[:2] == signals.states
    assert (problem.rows, problem.resample, problem.log_options) == (fit.held_out, True, source.options)


@pytest.mark.parametrize(("gain", "noise", "method"), [(0.5, 0.05, "auto"), (0.05, 1.0, "none")])
def test_backup_mode_only_where_the_input_is_too_weak(gain, noise, method):
    log = simulated(np.array([[[0.9, gain, 0.1]]]), noise=noise)
    log = Log(log.values[50:], log.follows[50:], 60.0)  # once it has settled
    draft = draft_problem(fit_model(log, ROOM), Source(log, "a.csv", LogOptions(), False), "p.toml")
    assert parse_problem(draft.text, "p.toml").method == method
    assert (draft.no_set is None) == (method == "auto")
