"""What the controller answers, and what it logs."""

import logging
from typing import Any, NamedTuple, Self

from online import breaches
from online.design.plant import Array
from online.guarantee.budget import Budget
from online.guarantee.record import State, Status

logger = logging.getLogger("online.controller")


class _Fields(NamedTuple):
    u: Array  # the input, always in U
    violated: bool  # v_t; the first state is never counted
    violation_rate: float  # V_t
    alpha_t: float
    r: int
    status: Status
    guaranteed: bool  # whether the conditions of Theorem 1 have held at every step so far
    t: int  # 0 at the first step
    violations: int  # n_t


class Step(_Fields):
    """The answer to one sample. It unpacks as the nine fields above; the others go by name alone."""

    breach: str | None = None  # why a condition failed at this step
    protected: bool = False  # the bound is kept now, and is certified from here on while the conditions hold
    expected: Array  # the next measurement, if there is no disturbance
    trusted: bool = True  # false while the model is set aside and the backup acts
    set_point: Array  # for each input, or NaN where it has no thermostat

    def _replace(self, **changes: Any) -> Self:  # type: ignore[misc]
        step = super()._replace(**changes)
        vars(step).update(vars(self))
        return step

    def __repr__(self) -> str:
        return (
            f"Step({', '.join(f'{key}={value!r}' for key, value in (self._asdict() | vars(self)).items())})"
        )


def answer(state: State, budget: Budget, unknown: tuple[Array, Array], anchor: Array) -> Step:
    """The answer of the step or the pause that led to a state.

    `unknown` is a NaN for each measured state and for each input, and `anchor` is some input in U.
    """
    t, violations, credit = max(state.t, 0), state.violations, state.credit
    expected, u = state.prediction.x, anchor if state.status == "paused" else state.prediction.u
    assert u is not None
    rate, alpha_t, r = violations / t if t else 0.0, credit / budget.unit, budget.level(credit) or 1
    fields = u.copy(), state.violated, rate, alpha_t, r, state.status, state.guaranteed, t, violations
    step = tuple.__new__(Step, fields)  # at half the time of a call
    step.breach, step.protected, step.trusted = state.breach, state.protected, state.trust.since is None
    step.expected = (unknown[0] if expected is None else expected[: len(unknown[0])]).copy()
    step.set_point = (unknown[1] if state.thermostats is None else state.thermostats[0]).copy()
    return step


def log_change(last: State, state: State) -> None:
    """Say when a run of breaches begins and when it ends, and in between only who is in control."""
    if last.trust.since != state.trust.since:
        if state.trust.since is None:
            logger.warning("The model predicts well again, and is back in control at step %d.", state.t)
        else:
            logger.warning("At step %d, %s.", state.t, breaches.SET_ASIDE)
    elif last.episode is None and state.episode is not None:
        start = "The guarantee ends" if last.guaranteed else "A breach begins"
        logger.warning("%s at step %d: %s.", start, state.t, state.breach)
    elif last.episode is not None and state.episode is None:
        outcome = " The bound is kept, and is certified again from here on." if state.protected else ""
        logger.warning(
            "The breach that began at step %d is over at step %d.%s", last.episode, state.t, outcome
        )
    elif state.guaranteed and not state.protected and (last.t < 0 or last.stale):
        logger.info("Protection waits until the readings have settled the hidden states.")
