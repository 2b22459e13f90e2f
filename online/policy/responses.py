"""How far the rows must be tightened, for given gains on past disturbances.

A tightening is a matrix with a row for each row of the prediction and a column for each component of
w. Multiplied by the half-widths of the box, it gives the amount by which each bound shrinks.
"""

import numpy as np

from online.design import Design
from online.plant import Array
from online.policy.prediction import Prediction
from online.scales import radius

_INPUT_SHARE = 0.8  # fixed gains leave the rest of U to the plan, which so stays feasible


def least_tightening(design: Design, prediction: Prediction) -> Array:
    """A bound from below for any gains: the disturbances that no input can yet have acted on."""
    rows, powers, plant = prediction.state_rows, prediction.powers[:-1], design.plant
    acted = np.cumsum((rows @ powers @ plant.B).any(axis=2), axis=0) > 0
    reached = np.vstack([np.zeros((1, len(rows)), dtype=bool), acted[:-1]])
    states = np.abs(rows @ powers @ plant.G) * ~reached[:, :, None]
    inputs = np.zeros((prediction.steps - 1, len(prediction.input_rows), plant.G.shape[1]))
    return _stack(states, inputs)


def tightening(design: Design, prediction: Prediction, feedback: Array, share: float = np.inf) -> Array:
    """The tightening under u = feedback · x, which stops once it has used `share` of any input's range."""
    plant = design.plant
    half, ranges = radius(plant.disturbance), np.abs(prediction.input_rows) @ radius(plant.inputs)
    two_sided = np.abs(prediction.input_rows) @ np.isinf(plant.inputs.extent).any(axis=0) == 0
    left = np.where(two_sided, share * ranges if np.isfinite(share) else np.inf, np.inf)
    response, states, inputs = plant.G, [], []
    for _ in range(prediction.steps):
        gain = feedback @ response
        use = np.abs(prediction.input_rows @ gain) @ half
        short = use > left
        gain = gain * (left[short] / use[short]).min(initial=1.0)
        left = np.maximum(left - np.abs(prediction.input_rows @ gain) @ half, 0)
        states.append(np.abs(prediction.state_rows @ response))
        inputs.append(np.abs(prediction.input_rows @ gain))
        response = plant.A @ response + plant.B @ gain
    return _stack(np.array(states), np.array(inputs)[:-1])


def fixed_tightening(design: Design, prediction: Prediction) -> Array:
    return tightening(design, prediction, design.feedback, _INPUT_SHARE)


def trial_tightenings(design: Design, prediction: Prediction) -> list[Array]:
    """Tightenings under gains that often prove the relaxation exact: those that hold rows still."""
    plant, rows = design.plant, prediction.state_rows
    B = plant.B * prediction.u_scale
    groups = [rows, *rows[:, None]]
    gains = [-prediction.u_scale[:, None] * np.linalg.pinv(held @ B) @ held @ plant.A for held in groups]
    trials = []
    with np.errstate(all="ignore"):
        for feedback in [*gains, design.feedback, 0 * design.feedback]:
            trial = tightening(design, prediction, feedback)
            if np.isfinite(trial).all() and not any(np.allclose(trial, other) for other in trials):
                trials.append(trial)
    return trials


def _stack(states: Array, inputs: Array) -> Array:
    """Sum the responses over the age of the disturbance, in the order of the prediction's rows."""
    return np.vstack([np.cumsum(part, axis=0).reshape(-1, part.shape[2]) for part in (states, inputs)])
