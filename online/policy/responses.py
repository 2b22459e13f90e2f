"""How far the rows must be tightened, for given gains on past disturbances.

A tightening is a matrix with a row for each row of the prediction and a column for each component of
w. Multiplied by the half-widths of the box, it gives the amount by which each bound shrinks.
"""

import numpy as np

from online.design import Design
from online.design.plant import Array, Plant
from online.design.scales import radius
from online.policy.prediction import Prediction
from online.policy.weights import rate_rows

_INPUT_SHARE = 0.95  # of U: fixed gains stop answering a disturbance once they have asked for this much


def impulse_response(A: Array, matrix: Array, steps: int) -> Array:
    """Aⁱ · matrix for i < steps."""
    responses = [matrix]
    while len(responses) < steps:
        responses.append(A @ responses[-1])
    return np.array(responses)


def least_tightening(plant: Plant, prediction: Prediction) -> Array:
    """A bound from below for any gains: the disturbances on which no input can have acted yet."""
    rows, N = prediction.state_rows, prediction.steps
    moved = (rows @ impulse_response(plant.A, plant.B, N)).any(axis=2)
    untouched: np.ndarray = np.cumsum(moved, axis=0) - moved == 0
    states = np.abs(rows @ impulse_response(plant.A, plant.G, N)) * untouched[:, :, None]
    return summed(states, len(prediction.G))


def fixed_responses(design: Design, prediction: Prediction) -> Array:
    """How the state rows answer w at each age, under the design's own feedback: (N, state rows, n_w).

    A row's margin is the sum over the ages so far of the most that its response makes of w. The rows of U
    keep none. The guarantee rests on the first input alone, and a plan that could never switch fully on or
    off would find storage worthless. Nor do those of a rate, so that holding the input is always a plan.
    """
    plant, rows = design.plant, np.abs(prediction.input_rows)
    one_sided = rows @ np.isinf(plant.inputs.extent).any(axis=0) > 0
    allowed = np.where(one_sided, np.inf, _INPUT_SHARE * rows @ radius(plant.inputs))
    states = _responses(plant, prediction, design.feedback, allowed)[0]
    states[:, rate_rows(plant, prediction.state_rows)] = 0
    states[:, states.shape[1] - prediction.preferred :] = 0
    return states


def fixed_tightening(design: Design, prediction: Prediction) -> Array:
    """The tightening under the design's own feedback."""
    return summed(np.abs(fixed_responses(design, prediction)), len(prediction.G))


def summed(states: Array, rows: int) -> Array:
    """Responses of the state rows, summed over the age of the disturbance, for all the prediction's rows."""
    sums = np.concatenate(np.cumsum(states, axis=0))
    return np.concatenate([sums, np.zeros((rows - len(sums), *sums.shape[1:]))])


def trial_tightenings(design: Design, prediction: Prediction) -> Array:
    """Tightenings under gains that often prove the relaxation exact, such as those that hold a row still."""
    plant, rows, scale = design.plant, prediction.state_rows, prediction.u_scale
    holding = [
        -scale[:, None] * np.linalg.pinv(held @ plant.B * scale) @ held @ plant.A
        for held in (rows, *rows[:, None])
    ]
    unlimited = np.full(len(prediction.input_rows), np.inf)
    with np.errstate(all="ignore"):  # holding a row may take gains that blow up
        gains = [*holding, design.feedback, np.zeros_like(design.feedback)]
        sums = (
            [np.abs(part).cumsum(axis=0) for part in _responses(plant, prediction, K, unlimited)]
            for K in gains
        )
        trials = np.array([np.concatenate([*states, *inputs]) for states, inputs in sums])
    return np.unique(np.nan_to_num(trials, nan=1e30, posinf=1e30), axis=0)


def _responses(plant: Plant, prediction: Prediction, feedback: Array, allowed: Array) -> tuple[Array, Array]:
    """The responses under u = feedback · x, which stops once a row of U has given what is `allowed`."""
    half, response = radius(plant.disturbance), plant.G
    states, inputs = [], []
    for _ in range(prediction.steps):
        gain = feedback @ response
        used = np.abs(prediction.input_rows @ gain) @ half
        share = (allowed[used > allowed] / used[used > allowed]).min(initial=1.0)
        allowed = np.maximum(allowed - share * used, 0)
        states.append(prediction.state_rows @ response)
        inputs.append(share * prediction.input_rows @ gain)
        response = plant.A @ response + share * plant.B @ gain
    return np.array(states), np.array(inputs)[:-1]
