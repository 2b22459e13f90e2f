"""The backup's loops, as far as a design does not state them: the best that its model gives."""

from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np

from online.design import Backup, Design
from online.design.plant import Array, Plant
from online.design.scales import input_scale, middle, radius, state_scale
from online.policy.directions import (
    MARGINAL,
    defended,
    evident_directions,
    opposed,
    pairing,
    pulse_responses,
    sharing,
)
from online.policy.estimator import default_estimator
from online.policy.margin import widths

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
    own = sign * pulse_responses(plant)[:, state.astype(int), np.arange(len(state))]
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
    doubted = backwards or growth < 1 - MARGINAL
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


def stabilises(plant: Plant, backup: Backup) -> bool:
    """Whether the loops, with no limits on the inputs, make the model stable."""
    m = len(backup.gain)
    turns = 1 + opposed(backup.state, backup.gain).any(axis=1)  # a heater and a cooler act by turns
    K = (backup.gain / turns)[:, None] * np.eye(len(plant.A))[backup.state.astype(int)]
    loop = np.block(
        [[plant.A - plant.B @ K, plant.B], [-K / backup.integral_time[:, None], (1 - _LEAK) * np.eye(m)]]
    )
    return bool(np.abs(np.linalg.eigvals(loop)).max() < 1 - MARGINAL)


def _at_rest(plant: Plant, sign: Array) -> Array:
    """Where an integral starts: in the middle of U, but off if inputs act both ways and can be."""
    U = plant.inputs
    return np.clip(0.0, *U.extent) if (sign > 0).any() and (sign < 0).any() else middle(U)
