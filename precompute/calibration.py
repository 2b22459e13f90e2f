"""Algorithm 2: from a log of the plant to the table of residuals that sizes W(δ)."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from online.design import Calibration
from online.design.plant import Array, Plant, Region
from online.design.scales import middle, radius, state_scale
from online.errors import InputError
from online.policy.estimator import LEARNED, explained
from precompute.logs import Log
from precompute.smoothing import observability_index, observed

# Residuals count as biased when their mean is both certain and large enough to matter.
_STANDARD_ERRORS = 4.0  # chance alone passes this about once in 16,000 long logs
_SHARE_OF_SPREAD = 0.25  # a smaller offset widens a box about 0 by some 3% at most
FEWEST_TRANSITIONS = 10  # fewer say too little about their spread to judge a bias or to size W
FEWEST_TO_LEARN = 40  # half of them size the estimator, and with fewer than 19 its 95% set is all of W
_STRETCHES = 8  # of the log, which train and size an estimator in turn, so that both see each season


class Transitions(NamedTuple):
    """The steps of a log that are complete, one to a row, in the order of time."""

    errors: Array  # (n, n_x): x⁺ − (A x + B u + E d + c), with the hidden states as the controller has them
    known: Array  # (n, n_d)
    x: Array  # (n, n_x): the whole state
    u: Array  # (n, n_u)
    rows: np.ndarray  # (n,): where in the log each starts


def log_columns(plant: Plant) -> tuple[str, ...]:
    """The columns that a log of this plant needs: the measured states, the inputs, the known signals."""
    return plant.states.names[: plant.measured] + plant.inputs.names + plant.known.names


def prediction_errors(plant: Plant, log: Log) -> Transitions:
    """The model's one-step errors on a log that holds `log_columns(plant)`.

    The hidden states are rebuilt over each unbroken stretch, as the controller would keep them. The
    first steps of a stretch only tell where those started, and are left out.
    """
    m, first = plant.measured, observability_index(plant)
    y, u, d = np.split(log.values, [m, m + plant.inputs.size], axis=1)
    if m == len(plant.A):
        now = np.flatnonzero(log.follows)
        errors = y[now + 1] - y[now] @ plant.A.T - (u[now] @ plant.B.T + d[now] @ plant.E.T + plant.c)
        return Transitions(errors, d[now], y[now], u[now], now)
    x, errors = np.zeros((len(y), len(plant.A))), np.zeros_like(y)
    usable = np.zeros(len(y), dtype=bool)
    for start, end in np.flatnonzero(np.diff(log.follows, prepend=False, append=False)).reshape(-1, 2):
        if end - start > first:
            rows = slice(start, end + 1)
            x[rows], errors[start:end] = observed(plant, y[rows], u[rows], d[rows])
            usable[start + first : end] = True
    return Transitions(errors[usable] @ plant.gain.T, d[usable], x[usable], u[usable], np.flatnonzero(usable))


def residuals_of(plant: Plant, errors: Array) -> Array:
    """For each error, the w that brings G w closest to it, with each state in its natural unit.

    Where several w do, the components share the error in proportion to what W lets each contribute.
    """
    per_state = 1 / state_scale(plant)
    G = plant.G * per_state[:, None]
    effect = np.linalg.norm(G, axis=0)
    unit, share = 1 / np.where(effect > 0, effect, 1.0), radius(plant.disturbance) * effect
    if share.any() and np.linalg.matrix_rank(G * unit) < len(unit):
        unit = unit * np.sqrt(share)
    centre = middle(plant.disturbance)
    return centre + ((errors - plant.G @ centre) * per_state) @ np.linalg.pinv(G * unit).T * unit


def calibrate(
    plant: Plant, residuals: Array, known: Array, errors: Array | None = None, signals: Array | None = None
) -> Calibration:
    """The calibration for residuals w (n, n_w), seen with the known signals (n, n_d).

    `errors` are the prediction errors that they came from, of which G may explain only a part. An
    uncertain model may explain more, at the (x, u) in `signals`.
    """
    centre = _centre(residuals, plant.disturbance)
    inside = explained(plant, residuals @ plant.G.T if errors is None else errors, signals)
    quantiles = np.sort(np.abs(residuals - centre), axis=0)
    return Calibration(centre, quantiles, residuals, known, int(np.count_nonzero(~inside)))


def with_estimator(calibration: Calibration, name: str) -> Calibration:
    """The calibration with one of the `ESTIMATORS`, sized by split conformal prediction."""
    c, n = calibration, len(calibration.residuals)
    box = Calibration(c.centre, c.quantiles, c.residuals, c.known, c.outside)
    if name == "box":
        return box
    if name == "conditional" and not c.known.shape[1]:
        raise InputError('estimator = "conditional" follows the known signals, and this plant has none.')
    if n < FEWEST_TO_LEARN:
        raise InputError(f'estimator = "{name}" needs {FEWEST_TO_LEARN} steps of log, and there are {n}.')
    tables: dict[str, Any] = LEARNED[name].learn(c.residuals - c.centre, c.known, training_rows(n))
    return replace(box, estimator=name, **tables)


def training_rows(count: int) -> np.ndarray:
    """Which of so many transitions train an estimator. The others size it."""
    return np.arange(count) * _STRETCHES // count % 2 == 0


def with_disturbance_from(plant: Plant, residuals: Array, multiple: float) -> Plant:
    """The plant with W = centre ± multiple · max |residual − centre|, component by component."""
    centre = _centre(residuals, plant.disturbance)
    reach = multiple * np.abs(residuals - centre).max(axis=0)
    return replace(plant, disturbance=Region.box(plant.disturbance.names, centre - reach, centre + reach))


def _centre(residuals: Array, W: Region) -> Array:
    """0, as in the paper, unless W does not hold it or the bias is clear. Then the median, kept in W."""
    lower, upper = W.extent
    moved = (lower > 0) | (upper < 0)
    if (n := len(residuals)) >= FEWEST_TRANSITIONS:
        clear = max(_STANDARD_ERRORS / np.sqrt(n), _SHARE_OF_SPREAD) * residuals.std(axis=0, ddof=1)
        moved |= np.abs(residuals.mean(axis=0)) > clear
    return np.where(moved, np.clip(np.median(residuals, axis=0), lower, upper), 0.0)
