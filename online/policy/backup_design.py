"""The backup's loops, as far as a design does not state them: the best that its model gives."""

from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np
from numpy.typing import NDArray

from online.design import Backup, Design
from online.design.plant import Array, Plant
from online.design.scales import input_scale, middle, radius, state_scale
from online.policy.estimator import default_estimator
from online.policy.margin import widths
from online.policy.responses import impulse_response

_LOOKED_AT = 64  # steps of each response
_CLOSED = 0.5  # of an error, by the proportional part, over the time that the input takes to act
_INTEGRAL_TIME = 16.0  # in those times
_TRIED = (1.0, 0.3, 3.0, 0.1)  # multiples of that gain
_GAIN_MARGIN = 2.0  # the factor by which a loop should be able to be too strong
_USUAL = Fraction(1, 20)  # of the disturbances are larger than the usual one
_KNOWN_SHARE = 0.25  # of a known signal's half-range: the change that an integral is too slow for
_MOST_PUSH = 1.5  # in widths of W. A margin is learnt if that is too little
_RIPPLE = 0.2  # of a response's peak: one that swings this far both ways is no room's or tank's
_BAND = 25.0  # widths of W: a proportional band of 2.5 K, for a room that is predicted to 0.1 K
_LEAK = 1e-4  # of an integral in the test of stability, so that two on one state can pass it
_MARGINAL = 1e-6  # of a state in a step: a slower decay is none


def backup_of(design: Design) -> Backup:
    """The design's own loops, or else those that its model gives."""
    return design.backup or derived_backup(design)


def derived_backup(
    design: Design, state: Array | None = None, sign: Array | None = None, gain: Array | None = None
) -> Backup:
    """Loops for the given states and directions, or else the model's. `gain` is one to try first."""
    plant, given = design.plant.as_read, sign is not None
    if state is None or sign is None:
        state, sign = pairing(design)
    evident = bool(sign.any() and (evident_directions(design, state) == sign).all())
    own = sign * _responses(plant)[:, state.astype(int), np.arange(len(state))]
    peak = np.abs(own).max(axis=0)
    backup = _by_rule(design, state, sign, peak, 1.0 + (np.abs(own) >= peak / 2).argmax(axis=0))
    backwards = (own.max(axis=0) < peak).any()  # some input's main effect is the wrong way
    if backwards and evident and own.max() > _RIPPLE * peak.max():  # nor is it a mere slip of the sign
        backup = _without_model(design, state, sign)
    if gain is not None:
        backup = replace(backup, gain=sign * gain)
    if backwards and (evident or gain is not None):
        return backup

    for spare, multiple in product((_GAIN_MARGIN, 1), _TRIED):
        if all(stabilises(plant, replace(backup, gain=k * multiple * backup.gain)) for k in (1, spare)):
            return replace(backup, gain=multiple * backup.gain)
    # No loop stabilises the model. Either the plant needs the model, or the model is wrong.
    growth = np.abs(np.linalg.eigvals(plant.A)).max()
    doubted = backwards or growth < 1 - _MARGINAL
    kept = design.thermostats is not None or ((given or evident) and doubted)
    return backup if kept else replace(backup, gain=0 * backup.gain)


def _by_rule(design: Design, state: Array, sign: Array, peak: Array, delay: Array) -> Backup:
    """For inputs whose pulse moves their state by `peak`, after `delay` steps."""
    plant, i = design.plant.as_read, state.astype(int)
    slope = peak * delay * sharing(state, sign)
    gain = np.divide(_CLOSED, slope, out=input_scale(plant) / state_scale(plant)[i], where=slope > 0)
    # It aims as far inside as the proportional part is moved by the usual pushes.
    lower, upper = default_estimator(design)(_USUAL)
    pushes = np.hstack([plant.G * (upper - lower) / 2, _KNOWN_SHARE * plant.E * radius(plant.known)])
    inside = np.minimum(widths(plant, pushes), _MOST_PUSH * widths(plant))[i] * delay / _CLOSED
    if design.thermostats is not None:  # a set point allows for its own thermostat
        inside = inside * (design.thermostats.state < 0)
    aim = aims(design, state, sign, inside)
    return Backup(state, sign * gain, _INTEGRAL_TIME * delay, _at_rest(plant, sign), aim)


def _without_model(design: Design, state: Array, sign: Array) -> Backup:
    """A room thermostat's usual settings, with W as the only measure of the state."""
    plant = design.plant.as_read
    band = _BAND * widths(plant)[state.astype(int)]
    gain, time = sign * 2 * input_scale(plant) / band, np.full(len(sign), 2 * _INTEGRAL_TIME)
    return Backup(state, gain, time, _at_rest(plant, sign), aims(design, state, sign, band / 4))


def pairing(design: Design) -> tuple[Array, Array]:
    """For each input the bounded or tracked state that it moves most, or −1, and the direction."""
    plant, inputs = design.plant, np.arange(design.plant.inputs.size)
    sides = np.isfinite(plant.states.extent[:, : plant.measured])
    cared_for = sides.any(axis=0) | (design.cost.Q.diagonal()[: plant.measured] > 0)
    steps = _responses(plant).cumsum(axis=0)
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
        np.abs(np.linalg.eigvals(plant.A)).max() > 1 + _MARGINAL / 2
        or np.isinf(np.c_[U.extent, D.extent]).any()
    ):
        return None
    settled = np.linalg.inv((1 + _MARGINAL) * np.eye(len(plant.A)) - plant.A)
    usual = settled @ (plant.predict(0 * plant.c, middle(U), middle(D)) + plant.G @ middle(plant.disturbance))
    by_u, by_d = np.abs(settled @ plant.B) @ radius(U), np.abs(settled @ plant.E) @ radius(D)
    return usual + np.outer([-1, 1], by_u + by_d), usual + np.outer([-1, 1], by_u - by_d)


def aims(design: Design, state: Array, sign: Array, inside: Array) -> Array:
    """So far inside the bound that each input defends, but not past the middle of the band.

    A heater and a cooler on one state leave its middle third to neither.
    """
    found = np.zeros(len(state))
    for j in np.flatnonzero(sign):
        bounds = design.plant.as_read.states.extent[:, int(state[j])]
        side = defended(bounds, sign[j])
        most = (
            np.ptp(bounds) / (3 if opposed(state, sign)[j].any() else 2)
            if np.isfinite(bounds).all()
            else np.inf
        )
        found[j] = bounds[side] + (1 - 2 * side) * min(inside[j], most)
    return np.where(np.isfinite(found), found, design.cost.reference[state.astype(int)])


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


def stabilises(plant: Plant, backup: Backup) -> bool:
    """Whether the loops, with no limits on the inputs, make the model stable."""
    m = len(backup.gain)
    turns = 1 + opposed(backup.state, backup.gain).any(axis=1)  # a heater and a cooler act by turns
    K = (backup.gain / turns)[:, None] * np.eye(len(plant.A))[backup.state.astype(int)]
    loop = np.block(
        [[plant.A - plant.B @ K, plant.B], [-K / backup.integral_time[:, None], (1 - _LEAK) * np.eye(m)]]
    )
    return bool(np.abs(np.linalg.eigvals(loop)).max() < 1 - _MARGINAL)


def _responses(plant: Plant) -> Array:
    """(steps, measured, inputs). Those of an unstable model end before they overflow."""
    growth = max(np.abs(np.linalg.eigvals(plant.A)).max(), 1 + _MARGINAL)
    steps = int(np.clip(np.log(2) / np.log(growth), len(plant.A), max(_LOOKED_AT, len(plant.A))))
    return impulse_response(plant.A, plant.B, steps)[:, : plant.measured]


def _at_rest(plant: Plant, sign: Array) -> Array:
    """Where an integral starts: in the middle of U, but off if inputs act both ways and can be."""
    U = plant.inputs
    return np.clip(0.0, *U.extent) if (sign > 0).any() and (sign < 0).any() else middle(U)
