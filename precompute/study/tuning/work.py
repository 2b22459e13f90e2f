"""The work of a closed loop, counted from sizes so that a search is the same on every machine.

The unit is about a microsecond. The count is within a factor of a few for plants of 1 to 30 states.
"""

import numpy as np

from online.design import Design
from online.design.plant import Array
from online.policy.gains import has_free_gains

_STEP = 100.0  # the controller's own checks, and the plant
_PLAN, _GAINS = 0.06, 0.01  # times the square of the number of variables in each program
_PASSES = 2  # under a price the plan is a linear program, which takes several quadratic ones
_WIDE = 0.1  # below this α_t the box is so wide that most steps solve for the gains too


def work_of(design: Design, alpha_t: Array) -> float:
    """The work of one step at each value of α_t."""
    plant, N = design.plant, design.settings.horizon
    plan = N * plant.inputs.size + (design.sets.targets[-1].J.shape[1] if design.sets else 0)
    outputs = 2 * plant.inputs.size + len(plant.states.rows[1]) / 2
    gains = N * (N - 1) / 2 * plant.disturbance.size * outputs if has_free_gains(design) else 0
    step = _STEP + _PLAN * plan**2 * (_PASSES if design.cost.economic else 1)
    return step * len(alpha_t) + _GAINS * gains**2 * np.count_nonzero(alpha_t < _WIDE)
