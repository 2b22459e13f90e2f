"""The horizon, the number of sets and the pace of the account that suit a model."""

import numpy as np

from online.design.limits import MAX_SETS
from precompute.fit.identification import HORIZON
from precompute.fit.limits import Limits
from precompute.fit.model import LagModel
from precompute.fit.reach import reach
from precompute.fit.wishes import Wishes

LONGEST_HORIZON = 48
BIAS_GAIN = 0.25  # the running mean of the errors spans about four steps
_PLANNING_HORIZON = 24  # with a price or a setback, which pay for acting early
_PLANNED_INPUTS = 160  # over the whole horizon: the time of a step grows with their cube
_SETTLED = 0.9  # of what the inputs do within twice the longest horizon
_FEWEST_SETS = 6
_SPARE_SETS = 2.0  # times the steps of the way back, which is only estimated
_MOST_STRAIN = 2.0
_USUAL_CONFIDENCE = 0.5  # about where α_t settles: errors come in runs, and few steps lie on a bound


def horizon(model: LagModel, wishes: Wishes) -> int:
    """The steps for which an input goes on acting: a plan gains nothing by looking further."""
    n_u = len(model.signals.inputs)
    if model.spectral_radius() > 1 + 1 / LONGEST_HORIZON:
        return HORIZON
    effect = np.abs(model.responses(2 * LONGEST_HORIZON)[:, :, :n_u]).cumsum(axis=0)
    steps = int((effect < _SETTLED * effect[-1]).sum(axis=0).max()) + 1
    least = _PLANNING_HORIZON if wishes.priced or wishes.setback else HORIZON
    return max(min(max(steps, least), LONGEST_HORIZON, _PLANNED_INPUTS // n_u), HORIZON)


def set_count(model: LagModel, limits: Limits, wishes: Wishes) -> int:
    """With a setback, enough for the way back from it.

    With fewer, the sets make the controller leave the setback hours early, in any weather.
    """
    steps = _way_back(model, limits, wishes)
    return int(np.clip(np.ceil(_SPARE_SETS * steps), _FEWEST_SETS, MAX_SETS))


def strain(model: LagModel, limits: Limits, wishes: Wishes) -> float:
    """A handicap, from 1 up, for a way back that is longer than the sets can cover.

    Such sets press on the input every morning, and it swings from end to end.
    """
    steps = _way_back(model, limits, wishes)
    return 1.0 if np.isinf(steps) else float(np.clip(_SPARE_SETS * steps / MAX_SETS, 1, _MOST_STRAIN))


def _way_back(model: LagModel, limits: Limits, wishes: Wishes) -> float:
    """About the steps from rest at the setback to the limits, under the worst of D and W."""
    if not wishes.setback:
        return 0.0
    held, radius = reach(model, limits.inputs, limits.known, limits.W), model.spectral_radius()
    widest = wishes.widest(model.signals.states)
    eased, furthest = widest != wishes.box(model.signals.states), np.array([held.floor, held.ceiling])
    with np.errstate(all="ignore"):
        left = ((furthest - limits.states) / (furthest - widest))[eased].min(initial=1.0)
    # The slowest mode must decay to that share of the gap.
    return float(np.log(left) / np.log(radius)) if left > 0 and 0 < radius < 1 else np.inf


def eta(count: int, alpha: float) -> float | None:
    """η with which the account usually pays for the last set, or None if the default does."""
    slow = float(f"{_USUAL_CONFIDENCE / count:.2g}")
    return slow if count > _FEWEST_SETS and slow < alpha / 2 else None
