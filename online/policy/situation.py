"""What a policy is told, and what it answers."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from online.design import Design
from online.design.plant import Array
from online.errors import InputError
from online.guarantee.admissible import Admissible

OUTWARD = {"lower": -1, "upper": 1, "preferred_lower": -1, "preferred_upper": 1}  # where a bound is lifted


class Outlook(NamedTuple):
    """The forecasts of a step, as read-only arrays."""

    known: Array
    reference: Array
    price: Array
    lower: Array
    upper: Array
    state_price: Array  # these three are for the measured states alone
    preferred_lower: Array
    preferred_upper: Array


def usual_outlook(design: Design) -> Outlook:
    """For a step that is given no forecast. The known signals are 0."""
    plant, cost, steps = design.plant.as_read, design.cost, design.settings.horizon
    unpriced, anywhere = np.zeros(plant.measured), np.outer([-np.inf, np.inf], np.ones(plant.measured))
    on_states = (
        plant.states.lower,
        plant.states.upper,
        unpriced if cost.state_price is None else cost.state_price,
        *(anywhere if cost.preferred is None else cost.preferred),
    )
    rows = [(np.zeros(plant.known.size), steps), (cost.reference, steps + 1), (cost.price, steps)]
    rows += [(values, steps + 1) for values in on_states]
    return Outlook(*(np.broadcast_to(values, (count, len(values))) for values, count in rows))


def drawn_in(outlook: Outlook, steps: slice, below: Array, above: Array) -> Outlook:
    """The outlook with margins on the first states' bounds at some steps, but none past their middle."""
    lower, upper, rows = outlook.lower.copy(), outlook.upper.copy(), (steps, slice(len(below)))
    half = (upper[rows] - lower[rows]) / 2
    lower[rows] += np.minimum(below, half)
    upper[rows] -= np.minimum(above, half)
    return outlook._replace(lower=lower, upper=upper)


def refuse_unplanned(names: Sequence[str], key: str, rows: Array, own: Array) -> None:
    """Refuse a preferred bound where the design has none of its `own`, since the plan has no row for it."""
    for i in np.flatnonzero(np.isfinite(rows).any(axis=0) & np.isinf(own)).tolist():
        raise InputError(
            f"{names[i]}_{key} is given, but the design has no such bound to move. Give {key} under "
            "[states], and run `dadmpc sets` again."
        )


def reconciled(lower: Array, upper: Array, least: Array, most: Array) -> tuple[Array, Array]:
    """Preferred bounds that lie no further than the opposite real ones. Two that cross meet half way."""
    least, most = np.minimum(least, upper[:, : least.shape[1]]), np.maximum(most, lower[:, : most.shape[1]])
    crossing = np.maximum(least - most, 0) / 2
    return least - crossing, most + crossing


class _Fields(NamedTuple):
    x: Array  # the whole state: the measured states, then the hidden ones
    t: int
    violations: int
    alpha_t: float
    w_lower: Array  # the box W(ᾱ_t)
    w_upper: Array
    known: Array  # (N, n_d)
    reference: Array  # (N + 1, n_x)
    price: Array  # (N, n_u), over any efficiency
    lower: Array  # (N + 1, n_x): the bounds in force, drawn in for any noise and for a missed sample
    upper: Array
    admissible: Admissible


class Situation(_Fields):
    """All that a policy may use. Row i of a forecast is i steps ahead, and N is the horizon."""

    bias: Array | None = None  # the running mean of the errors in predicting y, with `bias_gain`
    # What the box leaves out: an ellipsoid's radius, or the conditional estimator's corners for each step.
    w_detail: Any = None
    # (N + 1, measured) each. A step sets them. In a situation made by hand, None is the design's.
    state_price: Array | None = None
    preferred_lower: Array | None = None
    preferred_upper: Array | None = None
    steady: bool = True  # with S = "auto": whether no price or bound changes over the horizon


def is_priced(s: Situation) -> bool:
    prices = s.price, getattr(s, "state_price", None)
    return any(np.count_nonzero(each) for each in prices if each is not None)


Policy = Callable[[Situation], ArrayLike]
"""Proposes an input. The controller checks it, and moves it into the admissible set if need be."""


class Plan(NamedTuple):
    """What the controller means to do, with a row a step from now. x has one row more than u."""

    x: Array  # the measured states
    u: Array
