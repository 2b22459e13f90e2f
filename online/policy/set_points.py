"""Set points for inputs that the plant's own thermostats deliver.

A thermostat does not hold its set point. The *shortfall* is how far the state lies behind that, below it for
a heater. Its mean, the *offset*, is learnt, and so is the *swing* about that, which is half the deadband and
a little more. The memory is (3, inputs): the set points that were sent, and those two.
"""

from collections.abc import Callable

import numpy as np

from online.design import Backup, Design, Thermostats
from online.design.plant import Array, Plant
from online.design.scales import input_scale, most_move, state_scale
from online.policy.directions import opposed
from online.policy.margin import widths
from online.policy.pi_loops import FLAT_OUT

AVERAGING, HURRIED = 0.03, 0.15  # of each shortfall that is learnt; and for the offset, of one past the swing
SWING = 2.25  # mean deviations: a sawtooth reaches 2, and a normal distribution passes this 4% of the time
MOST_DEVIATION = 2.0  # swings: a larger one counts as this
STANDBY = 0.1  # of an input's scale: a meter that shows less may show no work
LEAST_SWING = 0.1  # of W
_MOST_WIDTHS = 40.0  # of W: an offset of 4 K, for a room that is predicted to 0.1 K
FAR = 1e15  # a bound that is lifted


def most_offsets(plant: Plant) -> Array:
    """For each measured state. A plant that is off with no pause looks like an offset without end."""
    scale = state_scale(plant)[: plant.measured]
    return np.clip(_MOST_WIDTHS * widths(plant), scale / 2, 4 * scale)


class SetPoints:
    """All is worked out with the sign turned for a cooler, so that more is always further in."""

    def __init__(self, design: Design, thermostats: Thermostats, backup: Backup) -> None:
        plant, self._has = design.plant.as_read, thermostats.state >= 0
        self._state = i = thermostats.state.astype(int).clip(0)
        self._sign = sign = np.where(backup.gain < 0, -1.0, 1.0)
        self.limits, self._step = (
            np.sort(sign * [thermostats.lower, thermostats.upper], axis=0),
            thermostats.step,
        )
        self._lead, self.width = thermostats.lead, widths(plant)[i]
        near = FLAT_OUT * input_scale(plant)
        self._off, self._full = plant.inputs.extent[0] + near, plant.inputs.extent[1] - near
        self.working = plant.inputs.extent[0] + STANDBY * input_scale(plant)
        self.most = state_scale(plant)[i] / 2  # of a swing
        self.most_offset = most_offsets(plant)[i]
        move = most_move(plant.A, plant.B * input_scale(plant))[i]
        first = np.minimum(self.width + move / 2, self.most / 2)
        self._opposed = opposed(i, sign) & self._has
        self.fresh = np.where(self._has, [np.nan * sign, 0 * sign, first], np.nan)

    def learnt(self, memory: Array | None, y: Array, earlier: Array | None, u: Array | None) -> Array | None:
        """The memory after a step that went from the state `earlier` to the reading y, in which u acted."""
        if memory is None or earlier is None or u is None:
            return memory
        (sent, offset, swing), y = memory, y[self._state]
        deviation, gaining = self._sign * (sent - y) - offset, self._sign * (y - earlier[self._state]) > 0
        # Nothing is learnt while the state drifts on the safe side, or the input is still catching up.
        behind = (deviation > swing) & (gaining | (u >= self._full))
        learns = np.where(u > self.working, ~behind, deviation > 0) & ~np.isnan(sent)
        deviation = np.clip(deviation, -MOST_DEVIATION * swing, MOST_DEVIATION * swing)
        offset = offset + np.where(np.abs(deviation) > swing, HURRIED, AVERAGING) * deviation
        swing = swing + AVERAGING * (SWING * np.abs(deviation) - swing)
        bounded = (
            np.clip(offset, -self.most_offset, self.most_offset),
            np.clip(swing, LEAST_SWING * self.width, self.most),
        )
        return np.where(learns, [sent, *bounded], memory)

    def chosen(self, memory: Array | None, y: Array | None, wanted: Array, bounds: Array) -> Array:
        """The memory with the next set points, for the `wanted` values and the (2, measured) bounds.

        A set point keeps its thermostat's cycle within the bounds, and clear of an opposing thermostat's.
        """
        (sent, offset, swing), sign, step = self.fresh if memory is None else memory, self._sign, self._step
        near, far = np.sort(sign * bounds[:, self._state].clip(-FAR, FAR), axis=0)
        least, most = near + offset + swing, far + offset - swing
        # Keep clear of an opposing thermostat's cycle. Two that cannot both be inside meet half way.
        other = np.where(self._opposed, -near - 2 * swing, np.inf).min(axis=1)
        most = np.minimum(most, other + offset - swing)
        gap = np.where(self._opposed, -least - least[:, None], np.inf).min(axis=1)
        least = least + np.minimum(gap, 0) / 2
        point = np.minimum(_rounded(sign * wanted + offset, step, np.round), _rounded(most, step, np.floor))
        point = np.maximum(point, _rounded(least, step, np.ceil))
        if y is not None:
            point = np.minimum(point, _rounded(sign * y[self._state] + self._lead, step, np.floor))
        else:  # a lead can then be kept only by going no further
            point = np.fmin(point, np.where(np.isfinite(self._lead), sign * sent, np.inf))
        low, high = _rounded(self.limits[0], step, np.ceil), _rounded(self.limits[1], step, np.floor)
        return np.where(self._has, [sign * np.clip(point, low, high), offset, swing], np.nan)

    def wanted(self, u: Array, expected: Array, bounds: Array, preferred: Array) -> Array:
        """Under the model: what the plan expects, up to any `preferred` bound, unless the input is off."""
        most = self._sign * preferred[(self._sign > 0).astype(int), self._state]
        stored = self._sign * np.minimum(self._sign * expected[self._state], most)
        return np.where(u > self._off, stored, self.drifting(expected, bounds))

    def drifting(self, expected: Array, bounds: Array) -> Array:
        """The bound, so that the thermostat does not hold up a state that is only drifting. Or far behind."""
        bound = bounds[(self._sign < 0).astype(int), self._state]
        return np.where(np.abs(bound) < FAR, bound, expected[self._state] - 4 * self._sign * self.most)


def _rounded(values: Array, step: Array, how: Callable[[Array], Array]) -> Array:
    """To a multiple of any step. A value within rounding of one is taken as that."""
    unit = np.where(step > 0, step, 1.0)
    return np.where(step > 0, np.round(how(np.round(values / unit, 9)) * unit, 12), values)
