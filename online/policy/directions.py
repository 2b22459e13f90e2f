"""Which state each input acts on, and which way."""

import numpy as np
from numpy.typing import NDArray

from online.design import Design
from online.design.plant import Array, Plant
from online.design.scales import middle, radius, state_scale
from online.policy.responses import impulse_response

MARGINAL = 1e-6  # of a state in a step: a slower decay is none
_LOOKED_AT = 64  # steps of each response


def pairing(design: Design) -> tuple[Array, Array]:
    """For each input the bounded or tracked state that it moves most, or −1, and the direction."""
    plant, inputs = design.plant, np.arange(design.plant.inputs.size)
    sides = np.isfinite(plant.states.extent[:, : plant.measured])
    cared_for = sides.any(axis=0) | (design.cost.Q.diagonal()[: plant.measured] > 0)
    steps = pulse_responses(plant).cumsum(axis=0)
    size = np.abs(steps).max(axis=0) * (cared_for / state_scale(plant)[: plant.measured])[:, None]
    state = np.where(size.any(axis=0) & (np.ptp(plant.inputs.extent, axis=0) > 0), size.argmax(axis=0), -1)
    if design.thermostats is not None:
        state = np.where(design.thermostats.state >= 0, design.thermostats.state, state).astype(int)
    sign = np.sign(steps[:, state, inputs].sum(axis=0)) * (state >= 0)
    evident = evident_directions(design, state)
    helped = ((state[:, None] == state) & (evident[:, None] == sign)).any(axis=1)  # by this input or another
    sign = np.where((evident != 0) & ~helped, evident, sign)
    return np.where(sign, state, -1).astype(float), sign


def evident_directions(design: Design, state: Array) -> Array:
    """For each input, the only direction in which it can be of use to its state, or 0.

    A priced input that is alone on a state with one bound is bought to keep that. And if the model says that
    the state sinks below its band whatever is done, and never needs lowering, then its inputs must raise it.
    """
    plant, cost, i = design.plant, design.cost, state.astype(int)
    lower, upper = plant.states.extent[:, i]
    bought = (cost.price > 0) & (sharing(state, 0 * state) == 1) & (not cost.Q.any())
    found = (1.0 * np.isfinite(lower) - np.isfinite(upper)) * bought
    if (rests := _rests(plant)) is not None:
        wanted = np.where(cost.Q.diagonal()[i] > 0, cost.reference[i], np.nan)
        preferred = np.full((2, len(i)), np.nan) if cost.preferred is None else cost.preferred[:, i]
        (least, most), (low, high) = rests[0][:, i], rests[1][:, i]
        raises = (high < lower) & (most < np.fmin(np.fmin(upper, preferred[1]), wanted))
        lowers = (low > upper) & (least > np.fmax(np.fmax(lower, preferred[0]), wanted))
        found = np.where(found, found, 1.0 * raises - lowers)
    return found * (
        (state >= 0) & (plant.inputs.extent[0] >= 0) & (cost.price >= 0) & (cost.state_price is None)
    )


def _rests(plant: Plant) -> tuple[Array, Array] | None:
    """The least and the most at which each state can rest; and the same in the worst weather for each."""
    U, D = plant.inputs, plant.known
    if (
        np.abs(np.linalg.eigvals(plant.A)).max() > 1 + MARGINAL / 2
        or np.isinf(np.c_[U.extent, D.extent]).any()
    ):
        return None
    settled = np.linalg.inv((1 + MARGINAL) * np.eye(len(plant.A)) - plant.A)
    usual = settled @ (plant.predict(0 * plant.c, middle(U), middle(D)) + plant.G @ middle(plant.disturbance))
    by_u, by_d = np.abs(settled @ plant.B) @ radius(U), np.abs(settled @ plant.E) @ radius(D)
    return usual + np.outer([-1, 1], by_u + by_d), usual + np.outer([-1, 1], by_u - by_d)


def sharing(state: Array, sign: Array) -> NDArray[np.int_]:
    """For each input, how many push its state its way, itself included."""
    return np.asarray(((state[:, None] == state) & (sign[:, None] == sign)).sum(axis=1))


def opposed(state: Array, sign: Array) -> NDArray[np.bool_]:
    """For each pair of inputs, whether they push one state opposite ways."""
    return np.asarray((state[:, None] == state) & (sign[:, None] * sign < 0))


def defended(bounds: Array, sign: float) -> int:
    """The side of a state's bounds that an input pushes away from, or else the only one: 0 is the lower."""
    side = int(sign < 0)
    return side if np.isfinite(bounds[side]) else 1 - side


def pulse_responses(plant: Plant) -> Array:
    """(steps, measured, inputs). Those of an unstable model end before they overflow."""
    growth = max(np.abs(np.linalg.eigvals(plant.A)).max(), 1 + MARGINAL)
    steps = int(np.clip(np.log(2) / np.log(growth), len(plant.A), max(_LOOKED_AT, len(plant.A))))
    return impulse_response(plant.A, plant.B, steps)[:, : plant.measured]
