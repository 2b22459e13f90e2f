"""The backup's PI loops, sized from how the plant was run in its log."""

import logging
from dataclasses import replace

import numpy as np

from online.design import Backup, Design
from online.design.plant import Array
from online.policy.backup_design import aims, derived_backup
from online.policy.directions import defended, evident_directions, pairing, sharing
from precompute.fit.model import LagModel
from precompute.fit.wishes import Wishes
from precompute.problem import parse_problem

logger = logging.getLogger(__name__)

_SHARE = 0.5  # of the input's spread over the state's: under on/off control, about half the critical gain
_INTEGRAL_TIME, _LEAST_INTEGRAL_TIME = 32.0, 8.0  # rows of the log, and steps
_SPREADS = 2.0  # standard deviations by which a loop aims inside its bound, unless the model asks less
_CLEAR = 2.0  # standard errors
_STANDBY = 0.05  # of an input's range: with less, it does no work
_STEPS = 64  # of a response, over which its direction is judged


def backup_from_log(text: str, model: LagModel, values: Array, factor: float, wishes: Wishes) -> Backup:
    """For the problem `text`, a step of which lasts `factor` rows of `values`.

    The directions are the user's, or else the log's, or else the model's.
    """
    problem = parse_problem(text, "fit")
    plant, signals = problem.plant, model.signals
    design = Design("", plant, problem.cost, problem.settings, None, None, np.zeros(plant.B.T.shape))
    design = replace(design, thermostats=problem.thermostats)
    state, sign = pairing(design)
    y, u, _ = signals.split(values)
    # Of a thermostat's input, any reaction tells more than a model that was fitted under that thermostat.
    clear = np.where(wishes.prices(signals.inputs) > 0, _CLEAR, np.inf)
    clear[np.isin(signals.inputs, list(wishes.set_point_of))] = 0
    reaction = _reactions(y[:, state.astype(int)], u, clear) * (state >= 0)
    sign = np.where(evident_directions(design, state) == 0, np.where(reaction, reaction, sign), sign)
    said = wishes.directions(signals.inputs)
    state, sign = np.where(said, state.clip(0), state), np.where(said, said, sign)
    _warn_of_contradictions(model, state, sign, wishes)

    y, u, _ = signals.split(values[np.isfinite(values).all(axis=1)])
    y, use, (least, most) = y[:, state.astype(int)], u - u.min(axis=0), plant.inputs.extent
    use *= use > _STANDBY * np.where(np.isfinite(most - least), most - least, use.max(axis=0))
    worked = use.any(axis=0)
    use = np.where(worked, use, 1.0)  # the state counts while its input works
    usual = np.average(y, axis=0, weights=use)
    spread = np.sqrt(np.average((y - usual) ** 2, axis=0, weights=use))
    derived, measured = derived_backup(design, state, sign), worked & (spread > 0)
    gain = _SHARE * u.std(axis=0) / np.where(measured, spread, 1.0) / sharing(state, sign)

    bounds = plant.as_read.states.extent[:, state.astype(int)]
    sides = np.array([defended(*each) for each in zip(bounds.T, sign, strict=True)])
    usually, by_model = (1 - 2 * sides) * ([usual, derived.aim] - bounds[sides, np.arange(len(sides))])
    inside = np.maximum(usually, np.minimum(_SPREADS * spread, by_model))  # a spread may be a schedule's
    return replace(
        derived_backup(design, state, sign, np.where(measured, gain, np.abs(derived.gain))),
        integral_time=np.full(len(sign), max(_INTEGRAL_TIME / factor, _LEAST_INTEGRAL_TIME)),
        start=np.clip(u.mean(axis=0), least, most),
        aim=np.where(worked, aims(design, state, sign, inside), derived.aim),
    )


def _reactions(y: Array, u: Array, clear: Array) -> Array:
    """The way in which each state turns when its input rises, if that is `clear` by so many standard errors.

    The plant's answer and a thermostat's switching both show the right way, even if the input seldom ran.
    """
    turns = np.nan_to_num(np.diff(u, axis=0)[:-1] * np.diff(y, 2, axis=0))
    total, error = turns.sum(axis=0), np.sqrt((turns**2).sum(axis=0))
    return np.sign(total) * (np.abs(total) / np.where(error > 0, error, 1.0) > clear)


def _warn_of_contradictions(model: LagModel, state: Array, sign: Array, wishes: Wishes) -> None:
    signals = model.signals
    effects = model.responses(_STEPS)[:, :, : -len(model.c)].cumsum(axis=0).sum(axis=0)
    places = [*state.astype(int), *np.abs(effects[:, len(state) :]).argmax(axis=0)]
    signs = [*sign, *wishes.directions(signals.known)]
    for name, effect, i, right in zip(signals.inputs + signals.known, effects.T, places, signs, strict=True):
        if right * effect[i] < 0:
            logger.warning(
                f"More of {name} should {'raise' if right > 0 else 'lower'} {signals.states[i]}, but the "
                "model says the opposite, so expect the backup to take over. Log a time in which it moves "
                "for no reason that the plant has, and fit again."
            )
