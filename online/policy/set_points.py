"""Set points for inputs that the plant's own thermostats deliver.

A thermostat does not hold its set point. The *shortfall* is how far the state lies behind that, below it for
a heater. Two figures of it are learnt: its mean, the *offset*, and the most that the thermostat lets pass,
its *reach*, which takes in the deadband. The memory is (3, inputs): the set points sent, and those two.
"""

from collections.abc import Callable

import numpy as np

from online.design import Backup, Design, Thermostats
from online.design.plant import Array
from online.design.scales import input_scale
from online.policy.margin import widths
from online.policy.pi_loops import FLAT_OUT

FIRST_REACH = 1.5  # in widths of W, which for a log under the thermostat takes in its cycling
MOST_REACH = 8.0  # first reaches
TOLERATED, STRAINED = 0.5, 0.1  # of a shortfall past the reach that is learnt: with the input off, and on
FADING, UNWOUND = 0.002, 0.1  # of a shortfall within it: as a rule, and beyond what a deadband explains
AVERAGING = 0.02  # of each shortfall that goes into the offset
_FAR = 1e15  # a bound that is lifted


class SetPoints:
    """All is worked out with the sign turned for a cooler, so that more is always further in."""

    def __init__(self, design: Design, thermostats: Thermostats, backup: Backup) -> None:
        plant, self._has = design.plant.as_read, thermostats.state >= 0
        self._state = i = thermostats.state.astype(int).clip(0)
        self._sign = sign = np.where(backup.gain < 0, -1.0, 1.0)
        self._limits, self._step = (
            np.sort(sign * [thermostats.lower, thermostats.upper], axis=0),
            thermostats.step,
        )
        self._lead, self._width = thermostats.lead, widths(plant)[i]
        near = FLAT_OUT * input_scale(plant)
        self._off, self._full = plant.inputs.extent[0] + near, plant.inputs.extent[1] - near
        self._first = FIRST_REACH * self._width
        self._opposed = (i[:, None] == i) & (sign[:, None] != sign) & self._has
        self._fresh = np.where(self._has, [np.nan * sign, self._first / 3, self._first], np.nan)

    def learnt(self, memory: Array | None, y: Array, earlier: Array | None, u: Array | None) -> Array | None:
        """The memory after a step that went from the state `earlier` to the reading y, in which u acted."""
        if memory is None or earlier is None or u is None:
            return memory
        (sent, offset, reach), y = memory, y[self._state]
        shortfall, gaining = self._sign * (sent - y), self._sign * (y - earlier[self._state])
        on, beyond = u > self._off, shortfall - reach
        # With the input on, a shortfall tells of the thermostat only if the state has stopped gaining.
        rate = np.where(on, STRAINED * ((gaining <= 0) & (u < self._full)), TOLERATED)
        fall = on * (FADING * -beyond + UNWOUND * np.maximum(-beyond - 2 * self._first, 0))
        reach = reach + np.where(beyond > 0, rate * np.minimum(beyond, self._width), -fall)
        reach = np.minimum(reach, MOST_REACH * self._first)
        offset = np.minimum(offset + AVERAGING * (on & (beyond <= 0)) * (shortfall - offset), reach)
        return np.where(np.isnan(sent), memory, [sent, offset, reach])

    def chosen(self, memory: Array | None, y: Array | None, wanted: Array, bounds: Array) -> Array:
        """The memory with the next set points, for the `wanted` values and the (2, measured) bounds.

        A set point keeps its thermostat's cycle within the bounds, and clear of an opposing thermostat's.
        """
        (_, offset, reach), sign, step = self._fresh if memory is None else memory, self._sign, self._step
        near, far = np.sort(sign * bounds[:, self._state].clip(-_FAR, _FAR), axis=0)
        swing = np.maximum(reach - offset, 0)
        least, most = near + reach, far - np.maximum(swing - offset, 0)
        most = np.minimum(most, np.where(self._opposed, -least, np.inf).min(axis=1) - swing)
        least = np.minimum(least, np.where(self._opposed, (least[:, None] - least) / 2, np.inf).min(axis=1))
        point = np.minimum(_rounded(sign * wanted + offset, step, np.round), _rounded(most, step, np.floor))
        point = np.maximum(point, _rounded(least, step, np.ceil))
        if y is not None:
            point = np.minimum(point, _rounded(sign * y[self._state] + self._lead, step, np.floor))
        low, high = _rounded(self._limits[0], step, np.ceil), _rounded(self._limits[1], step, np.floor)
        return np.where(self._has, [sign * np.clip(point, low, high), offset, reach], np.nan)

    def wanted(self, u: Array, expected: Array, bounds: Array) -> Array:
        """Under the model: what the plan expects, unless it leaves the input off."""
        return np.where(u > self._off, expected[self._state], self.drifting(expected, bounds))

    def drifting(self, expected: Array, bounds: Array) -> Array:
        """The bound, so that the thermostat does not hold up a state that is only drifting. Or far behind."""
        bound = bounds[(self._sign < 0).astype(int), self._state]
        return np.where(
            np.abs(bound) < _FAR, bound, expected[self._state] - self._sign * MOST_REACH * self._first
        )


def _rounded(values: Array, step: Array, how: Callable[[Array], Array]) -> Array:
    """To a multiple of any step. A value within rounding of one is taken as that."""
    unit = np.where(step > 0, step, 1.0)
    return np.where(step > 0, np.round(how(np.round(values / unit, 9)) * unit, 12), values)
