"""The limits of the input, U and its rate. They hold whatever else fails."""

from collections.abc import Sequence

import numpy as np

from online.design.plant import Array, Plant
from online.design.scales import input_scale, middle
from online.errors import DadMpcError
from online.solvers.nearest import nearest_point
from online.solvers.scaling import MARGIN, ScaledConstraints

U_MARGIN = 1e-8  # of their scale: general rows of U, which clipping cannot mend, are aimed this far inside
_LARGEST = 1e100  # stands for an open side, so that an infinite input is outside
_RATE_MARGIN = 1e-9  # of a rate, and
_ULPS = 4 * np.finfo(float).eps  # of an input: so that a change still keeps its rate as it is rounded

Bounds = tuple[list[float], list[float]]  # lists are quicker than arrays at these sizes


class InputLimits:
    """The limits for a step from the state x, which holds the last input if there is a rate."""

    def __init__(self, plant: Plant, auxiliaries: int) -> None:
        self._plant, U, unit = plant, plant.inputs, input_scale(plant)
        self._finite = np.clip([U.lower, U.upper], -_LARGEST, _LARGEST)
        self._bounds, self._general = (self._finite[0].tolist(), self._finite[1].tolist()), len(U.h) > 0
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

    def bounds(self, x: Array, given: Array | None = None) -> Bounds:
        """The least and the most of each input. U comes before the rate, if the last input lay outside it.

        An input that was `given` for the same sample may have acted too, so the rate holds from both.
        """
        if self._plant.rate is None:
            return self._bounds
        lower, upper = self._within_rate(self._last(x))
        if given is not None:
            least, most = self._within_rate(given)
            lower, upper = np.clip(least, lower, upper), np.clip(most, lower, upper)
        return lower.tolist(), upper.tolist()

    def meets_rows(self, u: Array) -> bool:
        """Whether u meets the general rows of U, with more than rounding to spare."""
        return at_most(self._plant.inputs.H.dot(u), self._accepted)

    def allow(self, u: Array, bounds: Bounds) -> bool:
        """Whether u is finite and keeps every limit, with no tolerance."""
        return within(bounds[0], u.tolist(), bounds[1]) and (not self._general or self.meets_rows(u))

    def enforced(self, u: Array, x: Array, bounds: Bounds) -> Array:
        """u if it keeps every limit. Else the last input, or as near as the bounds allow; else one in U."""
        if self.allow(u, bounds):
            return u
        held = np.clip(self.anchor if self._plant.rate is None else self._last(x), *bounds)
        return held if self.allow(held, bounds) else self.anchor.copy()

    def into_U(self, u: Array) -> Array:
        """u if it lies in U, and otherwise some input that does."""
        return u if self.allow(u, self._bounds) else self.anchor

    def _last(self, x: Array) -> Array:
        return x[self._plant.previous :][: len(self.anchor)]

    def _within_rate(self, last: Array) -> tuple[Array, Array]:
        (lower, upper), rate = self._finite, self._plant.rate
        assert rate is not None
        most = np.maximum(rate * (1 - _RATE_MARGIN) - _ULPS * np.abs(last), 0)
        return np.minimum(np.maximum(lower, last - most), upper), np.maximum(
            np.minimum(upper, last + most), lower
        )


def within(lower: Sequence[float], values: Sequence[float], upper: Sequence[float]) -> bool:
    """Whether each value lies between its bounds, with no tolerance. NaN does not."""
    for i, value in enumerate(values):  # noqa: SIM110 (a generator takes twice as long)
        if not lower[i] <= value <= upper[i]:
            return False
    return True


def at_most(values: Array, bounds: Array) -> bool:
    """Whether no value is above its bound, with no tolerance. NaN is."""
    return 0 not in (values <= bounds).tobytes()  # three times as quick as `all`
