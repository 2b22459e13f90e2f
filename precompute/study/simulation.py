"""Running a controller against its own plant model."""

import contextlib
import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, count, islice, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from online import Controller
from online.design import Design
from online.design.plant import Array, Plant
from online.design.scales import middle, state_scale
from online.errors import DadMpcError
from online.policy import fallback
from online.policy.backup_design import backup_of
from online.policy.situation import usual_outlook
from online.policy.targets import Targets
from online.weekly.schedule import SCHEDULED
from precompute.progress import Progress, muted, silent
from precompute.study.scenario import Scenario, windows
from precompute.study.truth import as_written

_BATCH = 100  # steps between two reports of progress
_DIVERGED = 1e12  # in units of the state's scale: rounding there is no longer small beside W
_ENDLESS = 1e12  # of α_t: no run is long enough to spend this
_COUNTS = [("violated", bool), ("violation_rate", float), ("alpha_t", float), ("r", int)]
_RECORD = np.dtype([*_COUNTS, ("status", object), ("breach", object), ("protected", bool)])


class DivergedError(DadMpcError):
    """The simulated state grew without bound."""


@dataclass(frozen=True, eq=False)
class Run:
    """A closed loop of T steps. Row t of each array belongs to time t."""

    x: Array  # (T + 1, n_x): the whole state
    u: Array  # (T, n_u)
    violated: NDArray[np.bool_]  # (T + 1,): v_t, with v_0 false since x_0 is not counted
    violation_rate: Array  # (T + 1,): V_t
    alpha_t: Array  # (T + 1,)
    r: NDArray[np.int64]  # (T + 1,)
    status: NDArray[np.object_]  # (T,): how each input was found
    cost: float  # the stage costs of x_0 … x_{T−1}, summed
    guaranteed: bool  # whether the conditions of the guarantee held throughout
    breaches: tuple[tuple[int, str], ...] = ()  # when one of them failed, and why
    protected_steps: int = 0  # of the T
    counted: int | None = None  # where x is the true value behind noisy readings: the controller's violations

    @property
    def final_rate(self) -> float:
        """V_T: the share of x_1 … x_T that broke their bounds."""
        return float(self.violation_rate[-1])

    @property
    def max_rate(self) -> float:
        """The largest V_t."""
        return float(self.violation_rate.max())


@contextlib.contextmanager
def _one_warning() -> Iterator[None]:
    """Let the controller say what first went wrong. `Run.status` counts the other times."""
    logger, records = fallback.logger, count()

    def is_first(record: logging.LogRecord) -> bool:
        return next(records) == 0

    logger.addFilter(is_first)
    try:
        yield
    finally:
        logger.removeFilter(is_first)


@_one_warning()
@muted("online.controller")  # `verdict` says why a run lost the guarantee
def closed_loop(controller: Controller, scenario: Scenario, progress: Progress = silent) -> Run:
    """Run a fresh controller through a scenario. It is also shown x_T, so that it counts that state."""
    design, T = controller.design, scenario.steps
    plant, n, m = design.plant, design.plant.states.size, design.plant.measured
    dynamics = np.hstack([plant.A, plant.B])
    drive = np.vstack([scenario.known @ plant.E.T + plant.c + scenario.disturbances, np.zeros(n)])
    signals = np.zeros((T + 1, dynamics.shape[1]))
    record = np.empty(T + 1, _RECORD)
    timeline = zip(
        signals,
        drive,
        _told(scenario),
        _schedules(controller, scenario),
        _model_errors(as_written(design), scenario),
        strict=False,
    )
    if n > m:
        controller.start_from(scenario.start)
    x, far = scenario.start, np.abs(scenario.start) + _DIVERGED * state_scale(plant)
    unseen = np.zeros(n)  # what the model's error has done to the true hidden states, and not to the estimate
    for first in range(0, T + 1, _BATCH):
        progress("Simulating", first, T)
        batch = []
        try:
            for row, push, known, schedules, wrong in islice(timeline, _BATCH):
                step = controller.step(x[:m], known, **schedules)
                row[:n] = x
                row[n:] = step.u
                x = dynamics.dot(row) + push
                if wrong is not None:
                    unseen = plant.A.dot(unseen) + wrong.dot(row)
                    seen = plant.gain.dot(unseen[:m])
                    x, unseen = x + seen, unseen - seen
                batch.append((*step[1:6], step.breach, step.protected))
        finally:
            if not (np.abs(x) <= far).all():
                raise DivergedError(
                    f"The state grew without bound within {first + len(batch)} steps: the inputs cannot "
                    "bring it back. Start nearer to the bounds, or check that the disturbances stay in W."
                )
        record[first : first + _BATCH] = batch
    progress("Simulating", T, T)
    states, inputs = signals[:, :n], signals[:T, n:]
    counted = None
    if scenario.noise is not None:
        counted = int(record["violated"].sum())
        states[:, :m] -= scenario.noise
        record["violated"][1:] = (excess(plant, scenario, states)[1:] > 0).any(axis=1)
        record["violation_rate"][1:] = record["violated"][1:].cumsum() / np.arange(1, T + 1)
    return Run(
        x=states,
        u=inputs,
        violated=record["violated"],
        violation_rate=record["violation_rate"],
        alpha_t=record["alpha_t"],
        r=record["r"],
        status=record["status"][:T],
        cost=total_cost(design, scenario, states[:T], inputs),
        guaranteed=bool(step.guaranteed),
        breaches=tuple((t, why) for t, why in enumerate(record["breach"].tolist()) if why),
        protected_steps=int(record["protected"][:T].sum()),
        counted=counted,
    )


@muted("online")
def starts_protected(design: Design, scenario: Scenario) -> bool:
    """Whether the bound is certified at the start, under the bounds that the scenario promises."""
    controller = Controller(design)
    controller.start_from(scenario.start)
    first = scenario.start[: design.plant.measured], next(_told(scenario))
    return controller.step(*first, **next(_schedules(controller, scenario))).protected


def unguarded(design: Design, **parts: Any) -> Controller:
    """A controller with no sets, whose allowance never runs out. So nothing overrules its policy."""
    alpha_0 = float(design.settings.rates().alpha_0)
    backup = backup_of(design)
    design = replace(design, sets=None, backup=replace(backup, gain=0 * backup.gain), thermostats=None)
    return Controller(design, bound="asymptotic", alpha_0=alpha_0, alpha_low=-_ENDLESS, **parts)


def judged(plant: Plant, true: bool) -> Plant:
    """The plant by which states are judged: true values need no allowance for the noise."""
    return replace(plant, noise=None) if true else plant


def excess(plant: Plant, scenario: Scenario, x: Array) -> Array:
    """How far x_0, x_1, … lay past each row of X as in force. Readings allow for the noise."""
    plant = judged(plant, scenario.noise is not None)
    X, m = plant.as_read.states, plant.measured
    y, noise = x[:, :m], 0 if plant.noise is None else plant.noise
    above = y - (in_force(scenario.upper, plant.states.upper[:m], len(y)) - noise)
    below = (in_force(scenario.lower, plant.states.lower[:m], len(y)) + noise) - y
    hidden = np.zeros((len(y), X.size - m))
    return np.hstack([above, hidden, below, hidden, y @ X.H[:, :m].T - X.h])[:, X.present]


def total_cost(design: Design, scenario: Scenario, x: Array, u: Array) -> float:
    """The sum of the stage costs over the rows, with the scheduled values.

    The input reference is the model's, with w at the middle of W, so that all controllers are scored alike.
    An S that only calms a priced input is left out, so that the cost is then the bill.
    """
    if design.cost.price_level is not None:
        return bill(design, scenario, x, u)
    reference, push = aims(design, scenario, len(u))
    unpriced = Targets(design).stage_costs(x, u, reference, np.zeros_like(u), push, np.zeros_like(push))
    return unpriced + bill(design, scenario, x, u)


def aims(design: Design, scenario: Scenario, steps: int) -> tuple[Array, Array]:
    """At the first steps, the reference, and the push that the model expects."""
    plant, cost, m = design.plant, design.cost, design.plant.measured
    reference = np.tile(cost.reference, (steps, 1))
    reference[:, :m] = in_force(scenario.reference, cost.reference[:m], steps)
    return reference, scenario.known[:steps] @ plant.E.T + plant.G @ middle(plant.disturbance) + plant.c


def prices(design: Design, scenario: Scenario, steps: int) -> tuple[Array, Array]:
    """The price of each input, over any efficiency, and of each measured state, at the first steps."""
    price = design.cost.paid(in_force(scenario.price, design.cost.price, steps), scenario.known[:steps])
    return price, in_force(scenario.state_price, usual_outlook(design).state_price[0], steps)


def bill(design: Design, scenario: Scenario, x: Array, u: Array) -> float:
    """The prices' part of the cost."""
    of_inputs, of_states = prices(design, scenario, len(u))
    return float(np.sum(of_inputs * u) + np.sum(of_states * x[: len(u), : design.plant.measured]))


def in_force(schedule: Array | None, default: Array, times: int) -> Array:
    """The value at the first so many times: the schedule's, or the default where there is none."""
    return windows(default[None] if schedule is None else schedule, times, 1)[:, 0]


def _told(scenario: Scenario) -> Iterator[Array | None]:
    """What the controller is told of the known signals at times 0 … T."""
    if not scenario.known.shape[1]:
        return repeat(None)
    told = scenario.known if scenario.forecast is None else scenario.forecast
    return chain(told, told[-1:])


def _model_errors(plant: Plant, scenario: Scenario) -> Iterator[Array | None]:
    """At times 0 … T, by how much the true [A B] is off the nominal one."""
    if scenario.corners is None or plant.A_corners is None or plant.B_corners is None:
        return repeat(None)
    errors = np.concatenate([plant.A_corners - plant.A, plant.B_corners - plant.B], axis=2)
    return chain((errors[corner] for corner in scenario.corners), [None])


def _schedules(controller: Controller, scenario: Scenario) -> Iterator[dict[str, Any]]:
    """The schedules, as far ahead as they can be used, at times 0 … T, as keywords of `Controller.step`."""
    N, promised = controller.design.settings.horizon, controller.foresight
    lengths = dict.fromkeys(SCHEDULED, N + 1) | {"price": N, "lower": promised, "upper": promised}
    views = {
        key: windows(rows, scenario.steps + 1, length)
        for key, length in lengths.items()
        if (rows := getattr(scenario, key)) is not None
    }
    if not views:
        return repeat({})
    return (dict(zip(views, rows, strict=True)) for rows in zip(*views.values(), strict=True))
