"""The weight λ on the soft state constraints."""

import numpy as np
from numpy.typing import NDArray

from online.design import Design
from online.design.plant import Array, Plant
from online.design.scales import input_scale, middle, most_move, state_scale
from online.errors import InputError

_STIFFNESS = 1000.0  # by default, missing a bound by the state's scale costs this many typical steps
_GIVING_WAY = 30.0  # a real bound weighs this many times a preferred one
_NARROWEST = 1 / 30  # of a state's scale: preferred bounds may lie closer, or cross
_MIXED_STIFFNESS = 1e6  # the same for a mixed limit, which outweighs the bounds that may be crossed


def typical_cost(design: Design) -> float:
    """The stage cost with each signal one natural unit from where it is wanted; 1 if nothing costs."""
    cost, x, u = design.cost, state_scale(design.plant), input_scale(design.plant)
    R = cost.R if cost.S is None else cost.R + cost.S
    on_states = 0.0 if cost.state_price is None else np.abs(cost.state_price) @ x[: len(cost.state_price)]
    paid = np.abs(cost.paid(cost.price[None], middle(design.plant.known)[None])[0]) @ u
    return float(np.diag(cost.Q) @ x**2 + np.diag(R) @ u**2 + paid + on_states) or 1.0


def state_weights(design: Design) -> Array:
    """λ for each measured state and then for each general row of X."""
    plant, chosen = design.plant, design.settings.slack_weight
    scale = state_scale(plant)
    widths = np.concatenate([_widths(design), np.abs(plant.states.H) @ scale])
    if chosen is None:
        return _STIFFNESS * typical_cost(design) / np.where(widths > 0, widths, 1.0) ** 2
    if isinstance(chosen, tuple) and len(chosen) != len(widths):
        raise InputError(
            f"slack_weight has {len(chosen)} values. Give one, or {len(widths)}: "
            "one for each state and then for each row of H under [states]."
        )
    return np.full(len(widths), chosen, dtype=float)


def slack_weights(design: Design) -> Array:
    """λ for each of the rows of X."""
    states, measured = design.plant.states, design.plant.measured
    weights = state_weights(design)
    own = weights[:measured]
    bounded = [own[np.isfinite(side[:measured])] for side in (states.upper, states.lower)]
    return np.concatenate([*bounded, weights[measured:][np.isfinite(states.h)]])


def preferred_rows(design: Design) -> tuple[Array, Array]:
    """The finite preferred bounds as rows on the state, the upper ones first, and λ for each."""
    plant, preferred = design.plant, design.cost.preferred
    rows = np.eye(plant.measured, len(plant.A))
    finite = np.zeros(2 * len(rows), bool) if preferred is None else np.isfinite(preferred[::-1]).ravel()
    weights = np.tile(state_weights(design)[: len(rows)] / _GIVING_WAY, 2)
    return np.vstack([rows, -rows])[finite], weights[finite]


def _widths(design: Design) -> Array:
    """Each measured state's scale, or with a preferred bound, half of the band that it leaves.

    No set backs such a bound. A store that fills slowly earns more from each unit past it, so there the
    width is less again: the plan then strays by the same small share of any band.
    """
    plant, preferred, m = design.plant, design.cost.preferred, design.plant.measured
    scale, (lower, upper) = state_scale(plant)[:m], plant.states.extent[:, :m]
    if preferred is None:
        return scale
    half = np.clip((np.minimum(upper, preferred[1]) - np.maximum(lower, preferred[0])) / 2, 0, scale)
    move = most_move(plant.A, plant.B * input_scale(plant))[:m]
    width = np.maximum(np.sqrt(half * np.minimum(half, move)), np.minimum(_NARROWEST * scale, move))
    return np.where(np.isfinite(preferred).any(axis=0) & (move > 0), width, scale)


def planned_limits(design: Design) -> tuple[Array, Array, Array]:
    """The rates and the mixed limits as rows F x ≤ f on the hidden states, and λ for each.

    Holding the input keeps a rate, so its λ is infinite. The later steps of a plan may be unable to keep
    a mixed limit with all its margin, so its λ is only large. The sets keep both at the first step.
    """
    plant = design.plant
    F, f = plant.hard.rows
    hidden = F[:, plant.measured :].any(axis=1)
    F, f = F[hidden], f[hidden]
    ranges = np.abs(F @ plant.A) @ state_scale(plant) + np.abs(F @ plant.B) @ input_scale(plant)
    weights = _MIXED_STIFFNESS * typical_cost(design) / np.where(ranges > 0, ranges, 1.0) ** 2
    return F, f, np.where(rate_rows(plant, F), np.inf, weights)


def rate_rows(plant: Plant, rows: Array) -> NDArray[np.bool_]:
    """Which of some rows on the state bound the change of an input."""
    if plant.rate is None or plant.previous is None:
        return np.zeros(len(rows), dtype=bool)
    changes = rows[:, plant.previous + len(plant.rate) :][:, : np.isfinite(plant.rate).sum()]
    return np.asarray(changes.any(axis=1))
