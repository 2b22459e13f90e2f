"""Every sample time, order and observer, put in order of merit, without those that cannot be right."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from online.design.limits import MAX_STATES
from online.design.plant import Array
from online.errors import InputError
from precompute.errors import LogError
from precompute.fit.candidates import SHARES, Candidate, Filtered, candidates, owners
from precompute.fit.identification import halves, regress_on
from precompute.fit.model import LagModel, Signals, unbroken
from precompute.fit.regression import refuse_still
from precompute.fit.settings import LONGEST_HORIZON
from precompute.fit.wishes import Wishes
from precompute.logs import Log
from precompute.logs.log import Indices
from precompute.progress import Progress

_MOST_LAGS = 3  # a longer sample time looks further back at less cost
_MOST_MODEL_STATES = 15  # with the memory; past this only one lag is tried
_LEADS = 8  # at which a forecast is judged, from one sample to the furthest
_NEAREST_REACH, _REACH_OF_LOG = 12, 0.1  # the furthest lead: at least, in samples, and at most, of the log
_FEWEST_STEPS = 60  # that resampling must leave
_STEPS_PER_COEFFICIENT = 6
_DAY = 86400
_TARIFF_STEP = 900  # seconds: a slow plant that is priced is not stepped faster

# A form must predict this many times better to be preferred.
_PER_LAG = 1.03
_PER_DOUBLING = 1.15  # of the sample time: nothing is promised between samples
_UNDER_A_SCHEDULE = 2.0  # any longer sample time: the schedule's rows are likely to be the log's
_LINGERING = 1.2  # a model that does not settle within the log
_TURNING = 1.5  # an input whose effect turns round
AS_GOOD = 1.2  # models this close to the best decide each input's sign
_WORSE = 3.0  # times the best model's errors: the most that is offered for the sake of a certificate
_SLUGGISH = 0.5  # of the best model's first effect
_COARSE = 2.0  # times the best model's errors: the most for a longer sample time, under a schedule
_FAIR = 0.3  # of a state's spread: an error at the furthest lead that is small, whatever the best model's
_TURN = 0.1  # of the largest effect: how far the wrong way counts as turning round
_SETTLINGS = 5  # time constants that the log must span to show where a model settles
_RUNAWAY = 20  # e-folds over the log: no log of such a plant stays bounded without a controller


class Ranked(NamedTuple):
    """`error` is about the margin that a controller on this model needs, and `score` adds the handicaps."""

    candidate: Candidate
    error: float
    score: float


class Ranking(NamedTuple):
    """The models that may be right, best first. `fitted` is the half that their trial fits saw."""

    models: list[Ranked]
    tried: int
    fitted: int


def rank(
    log: Log,
    resampled: Callable[[float], Log] | None,
    signals: Signals,
    wishes: Wishes,
    lags: int | None,
    progress: Progress,
) -> Ranking:
    """`resampled` gives the log at a longer sample time. None, like a number of `lags`, pins that part."""
    n = len(signals.states)
    most = max(min(_MOST_LAGS, _MOST_MODEL_STATES // n - 1), int(2 * n <= MAX_STATES))
    orders = range(most + 1) if lags is None else [lags]
    if orders[0] < 0 or n * (max(orders[0], 0) + 1) > MAX_STATES:
        raise InputError(
            f"{n} states with {lags} lags are not within the limit of {MAX_STATES} states in all."
        )
    refuse_still(signals, log.values)
    fitted, owner = _fittable(log, signals, orders[0]), owners(log, signals, 1)
    growth = _growth(log, signals)
    leads = np.unique(np.geomspace(1, _furthest(log, n, growth), _LEADS).round().astype(int))
    factors = list(_factors(log, int(leads[-1]), wishes)) if resampled and log.sample_time else [1]

    found: list[tuple[Candidate, float]] = []
    for done, (factor, order) in enumerate(product(factors, orders)):
        progress("Fitting models", done, len(factors) * len(orders))
        if order == orders[0]:
            slower = (
                resampled(factor * log.sample_time) if factor > 1 and resampled and log.sample_time else log
            )
        steps, ahead = len(unbroken(slower.follows, order, 1)), np.unique(-(-leads // factor))
        needed = max(_STEPS_PER_COEFFICIENT * (len(signals.names) * (order + 1) + 1), 2 * ahead[-1] + 2)
        if steps < needed:
            continue
        for p in SHARES if 2 * n <= MAX_STATES else SHARES[:1]:
            for candidate in candidates(
                Filtered(slower, signals, order, p), slower, factor, owner, fitted, ahead
            ):
                found.append((candidate, _error(candidate, ahead, leads)))
    if not found:
        raise LogError(
            "it is too short or too broken to judge a model on. Give a longer log, or fewer --lags."
        )
    resampling = _UNDER_A_SCHEDULE if wishes.setback else 1.0
    ranked = [
        Ranked(c, error, error * _handicap(c, owner, leads, growth) * resampling ** (c.factor > factors[0]))
        for c, error in found
    ]
    ranked.sort(key=lambda entry: entry.score)
    best, *others = _plausible(ranked, owner, wishes, growth)
    others = [entry for entry in others if _usable(entry, best)]
    if wishes.setback:
        others = [entry for entry in others if _follows_a_schedule(entry, best, owner)]
    return Ranking([best, *others], len(found), fitted[0])


def _usable(entry: Ranked, best: Ranked) -> bool:
    """Whether a guarantee about this model would say anything of the plant."""
    far, least = (each.candidate.errors[-1] for each in (entry, best))
    spread = np.nanstd(best.candidate.log.values[:, : len(far)], axis=0)
    return bool(
        entry.error <= _WORSE * best.error or (far <= np.maximum(_WORSE * least, _FAIR * spread)).all()
    )


def _follows_a_schedule(entry: Ranked, best: Ranked, owner: Indices) -> bool:
    """A model with long steps may predict well far ahead, and still cannot meet a schedule's edges."""
    coarse = entry.candidate.factor > best.candidate.factor and entry.error > _COARSE * best.error
    return not coarse and not _sluggish(entry.candidate, best.candidate, owner)


def _sluggish(candidate: Candidate, best: Candidate, owner: Indices) -> bool:
    """Whether an input's first effect is far below the best model's, which ends each setback too early."""
    steps = own_steps(candidate.model, owner, candidate.model.lags + 1)
    first, inputs = (steps != 0).argmax(axis=0), np.arange(len(owner))
    by_then = np.maximum((first + 1) * candidate.factor // best.factor, 1)
    quick = own_steps(best.model, owner, int(by_then.max()))[by_then - 1, inputs]
    return bool((np.abs(steps[first, inputs]) < _SLUGGISH * np.abs(quick)).any())


def _fittable(log: Log, signals: Signals, lags: int) -> list[int]:
    """The halves in which the signals vary enough."""
    fitted, errors = [], []
    for half, rows in enumerate(halves(log, signals, lags)):
        try:
            regress_on(log, rows, signals, 0)
            fitted.append(half)
        except LogError as error:
            errors.append(error)
    if not fitted:
        raise LogError(f"in the first half of the log, {errors[0]}")
    return fitted


def _growth(log: Log, signals: Signals) -> float:
    """The growth a sample, as a logarithm, of a plant that only a controller kept in bounds; else 0."""
    n, rates = len(signals.states), []
    for lags in (1, 2, _MOST_LAGS):
        if len(unbroken(log.follows, lags, 1)) > _STEPS_PER_COEFFICIENT * len(signals.names) * (lags + 1):
            rows, every = Filtered(log, signals, lags, 0.0), np.ones((lags + 1, n, len(signals.names)), bool)
            if solved := rows.solve(every, ~every):
                rates.append(np.log(rows.model(solved[0]).spectral_radius() + np.finfo(float).tiny))
    rate = min(rates, default=0.0)
    return float(rate) if rate * len(log.values) > _RUNAWAY and rate > 1 / (2 * LONGEST_HORIZON) else 0.0


def _furthest(log: Log, n: int, growth: float) -> int:
    """Twice the samples in which the states change by their own spread, or those of an unstable e-fold."""
    x, most = log.values[:, :n], max(int(_REACH_OF_LOG * log.follows.sum()), 1)
    if growth:
        return int(np.clip(1 / growth, 1, most))
    lead = 1
    while lead < most:
        change = (x[lead:] - x[:-lead]) ** 2 / np.nanvar(x, axis=0)
        if np.nansum(change) >= np.count_nonzero(~np.isnan(change)):
            break
        lead += 1 + lead // 5
    return min(max(2 * lead, _NEAREST_REACH), most)


def _factors(log: Log, furthest: int, wishes: Wishes) -> Iterator[int]:
    """Multiples of the log's sample time, about 1.4 apart, that make round times where there are any.

    One so short that a plan would not see the plant move, or a tariff come, is left out.
    """
    most = min(max(furthest // 2, 1), max(int(log.follows.sum()) // _FEWEST_STEPS, 1))
    every = np.arange(1, most + 1)
    seconds = np.round(every * (log.sample_time or 1.0), 6)
    unit = np.select([seconds <= 1, seconds <= 60, seconds <= 3600], [1, 60, 3600], _DAY)
    is_round = np.isclose(unit / seconds, np.round(unit / seconds)) & (
        seconds % (unit // 60 + (unit == 1)) == 0
    )
    factor = furthest // (4 * LONGEST_HORIZON)
    if wishes.priced or wishes.setback:
        factor = max(factor, min(2 * furthest // LONGEST_HORIZON, int(_TARIFF_STEP / seconds[0])))
    factor = min(max(factor, 1), most)
    if wishes.setback:  # longer steps would straddle the changes of bounds
        most = min(most, 2 * factor)
    while factor <= most:
        near = every[is_round & (every >= factor) & (every < 1.6 * factor)]
        factor = int(near[0]) if len(near) and factor > 1 else factor
        yield factor
        factor = int(np.ceil(1.3 * factor))


def _error(candidate: Candidate, ahead: Indices, leads: Indices) -> float:
    """The geometric mean of the errors: half for one step, which no feedback undoes, and half for each lead.

    A lead that is shorter than the model's step counts as that step.
    """
    exact = 1e-9 * np.nanstd(candidate.log.values[:, : candidate.errors.shape[1]], axis=0)
    logs = np.log(candidate.errors + exact).mean(axis=1)
    return float(
        np.exp((logs[0] + np.interp(np.log(leads), np.log(ahead * candidate.factor), logs).mean()) / 2)
    )


def own_steps(model: LagModel, owner: Indices, steps: int) -> Array:
    """The response of each input's own state to a step in it, as (steps, inputs)."""
    return np.asarray(model.responses(steps)[:, owner, np.arange(len(owner))].cumsum(axis=0))


def turns_round(steps: Array) -> Array:
    """For each input, whether its step response goes clearly both ways."""
    return np.minimum(steps.max(axis=0), -steps.min(axis=0)) > _TURN * np.abs(steps).max(axis=0)


def _handicap(candidate: Candidate, owner: Indices, leads: Indices, growth: float) -> float:
    model = candidate.model
    steps = own_steps(model, owner, max(int(leads[-1]) // candidate.factor, model.lags + 1))
    first = steps[(steps != 0).argmax(axis=0), np.arange(len(owner))]
    turns = (turns_round(steps) | (first * steps[-1] < 0)).any()
    lingers = not growth and model.spectral_radius() > np.exp(-_SETTLINGS / len(candidate.log.values))
    order = max(model.lags, model.p > 0)
    return float(
        _PER_LAG**order
        * _PER_DOUBLING ** np.log2(candidate.factor)
        * _LINGERING**lingers
        * _TURNING**turns
        * candidate.coupling.value
    )


def _plausible(ranked: list[Ranked], owner: Indices, wishes: Wishes, growth: float) -> list[Ranked]:
    """The models that are stable if the log is, and whose inputs clearly act as in the best ones."""
    signals = ranked[0].candidate.model.signals
    ranked = [entry for entry in ranked if (entry.candidate.model.spectral_radius() < 1) != bool(growth)]
    if not ranked:
        raise LogError(
            "every model that fits it is unstable, though the log is not. "
            "Look for a missing --known signal, or log a longer period."
        )
    signs = np.array([entry.candidate.signs for entry in ranked])
    votes = signs[[entry.score <= AS_GOOD * ranked[0].score for entry in ranked]]
    sign = np.sign(votes.max(axis=0) + votes.min(axis=0))
    sign = np.where(said := wishes.directions(signals.inputs), said, sign)
    for name, state, way in zip(signals.inputs, np.take(signals.states, owner), sign, strict=True):
        if not way:
            raise LogError(
                f"it does not settle whether {name} raises or lowers {state}, so no controller can use it. "
                f"Log a period in which {name} is stepped up and down for reasons of its own"
                + (", or move it to --known." if signals.inputs[1:] else ".")
            )
        lower, upper = np.isfinite(wishes.box([state])[:, 0])
        if (
            name in wishes.minimise
            and (lower, upper) == (way < 0, way > 0)
            and not _has_other_use(signals, wishes)
        ):
            raise LogError(
                f"in it, {name} seems to {'lower' if way < 0 else 'raise'} {state}, towards its only limit, "
                "so paying for it makes no sense. If a controller answered a load that was not logged, add "
                f"that to --known, or log a period in which {name} is stepped for reasons of its own."
            )
    agreeing = [entry for entry, own in zip(ranked, signs, strict=True) if (own == sign).all()]
    if not agreeing:
        given = " as --raises and --lowers give it" * bool(said.any())
        raise LogError(
            f"no one model settles the sign of every input{given}. "
            "Log a period in which each is stepped on its own."
        )
    return agreeing


def _has_other_use(signals: Signals, wishes: Wishes) -> bool:
    """Whether pushing a state out may pay: one has a price, or is bounded on the other side from another."""
    states = signals.states
    return bool(wishes.prices(states).any() or np.isfinite(wishes.box(states)).any(axis=1).all())
