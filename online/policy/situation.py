"""What a policy is told, and what it answers."""

from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from online.design.plant import Array
from online.guarantee.admissible import Admissible


class _Fields(NamedTuple):
    x: Array  # the whole state: the measured states, then the hidden ones
    t: int
    violations: int
    alpha_t: float
    w_lower: Array  # the box W(ᾱ_t)
    w_upper: Array
    known: Array  # (N, n_d)
    reference: Array  # (N + 1, n_x)
    price: Array  # (N, n_u)
    lower: Array  # (N + 1, n_x): the bounds in force, drawn in for any noise and for a missed sample
    upper: Array
    admissible: Admissible


class Situation(_Fields):
    """All that a policy may use. Row i of a forecast is i steps ahead, and N is the horizon."""

    bias: Array | None = None  # the running mean of the errors in predicting y, with `bias_gain`
    # What the box leaves out: an ellipsoid's radius, or the conditional estimator's corners for each step.
    w_detail: Any = None


Policy = Callable[[Situation], ArrayLike]
"""Proposes an input. The controller checks it, and moves it into the admissible set if need be."""


class Plan(NamedTuple):
    """What the controller means to do, with a row a step from now. x has one row more than u."""

    x: Array  # the measured states
    u: Array
