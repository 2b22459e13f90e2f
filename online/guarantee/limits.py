"""The limits of the input, U and its rate. They hold whatever else fails."""

from collections.abc import Sequence

import numpy as np

from online.design.plant import Array, Plant
from online.design.scales import input_scale, middle
from online.errors import DadMpcError
from online.solvers.nearest import nearest_point
from online.solvers.scaling import MARGIN, ScaledConstraints

U_MARGIN = 1e-8  # of their scale: general rows of U, which clipping cannot mend, are aimed this far inside
_RATE_MARGIN = 1e-9  # of a rate, and
_ULPS = 4 * np.finfo(float).eps  # of an input: so that a change still keeps its rate as it is rounded


class InputLimits:
    """The limits for a step from the state x, which holds the last input if there is a rate."""

    def __init__(self, plant: Plant, auxiliaries: int) -> None:
        self._plant, U, unit = plant, plant.inputs, input_scale(plant)
        self._bounds = U.lower.tolist(), U.upper.tolist()
        self._accepted = U.h - U_MARGIN / 2 * np.abs(U.H) @ unit
        F, f = U.rows
        scale, general = np.abs(F) @ unit, np.arange(len(f)) >= len(f) - len(U.h)
        rows, no_slope = np.pad(F, ((0, 0), (0, auxiliaries))), np.zeros((len(f), len(plant.A)))
        self.scaled = ScaledConstraints(rows, f - U_MARGIN * scale * general, no_slope, MARGIN * scale)

        on_u = self.scaled.rows[:, : U.size]
        move = nearest_point(on_u * unit, self.scaled.offset - on_u @ middle(U))
        self.anchor = np.clip(middle(U) + (0 if move is None else unit * move), U.lower, U.upper)
        if not (np.isfinite(self.anchor).all() and self.meets_rows(self.anchor)):
            raise DadMpcError("The rows H and h under [inputs] leave no room for an input. Widen them.")

    def bounds(self, x: Array) -> tuple[list[float], list[float]]:
        """The least and the most of each input. U comes before the rate, if the last input lay outside it."""
        if self._plant.rate is None:
            return self._bounds
        last, U = self._last(x), self._plant.inputs
        most = np.maximum(self._plant.rate * (1 - _RATE_MARGIN) - _ULPS * np.abs(last), 0)
        return np.maximum(U.lower, last - most).tolist(), np.minimum(U.upper, last + most).tolist()

    def meets_rows(self, u: Array) -> bool:
        """Whether u meets the general rows of U, with more than rounding to spare."""
        general = self._plant.inputs.H
        return not len(general) or bool((general.dot(u) <= self._accepted).all())

    def allow(self, u: Array, x: Array) -> bool:
        """Whether u is finite and keeps every limit, with no tolerance."""
        (lower, upper), values = self.bounds(x), u.tolist()
        return within(lower, values, upper) and abs(sum(values)) < np.inf and self.meets_rows(u)

    def enforced(self, u: Array, x: Array) -> Array:
        """u if it keeps every limit. Else the last input if that does, and else an input in U."""
        if self.allow(u, x):
            return u
        if self._plant.rate is not None and self.allow(last := self._last(x), x):
            return last
        return self.anchor.copy()

    def _last(self, x: Array) -> Array:
        U = self._plant.inputs
        return np.minimum(np.maximum(x[self._plant.previous :][: U.size], U.lower), U.upper)


def within(lower: Sequence[float], values: Sequence[float], upper: Sequence[float]) -> bool:
    """Whether each value lies between its bounds, with no tolerance. NaN does not."""
    for low, value, high in zip(lower, values, upper, strict=False):  # noqa: SIM110
        if not low <= value <= high:
            return False
    return True
