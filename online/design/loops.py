"""The loops that use no model: the backup's, and the plant's thermostats. Arrays have a value an input."""

from dataclasses import dataclass

from online.design.plant import Array


@dataclass(frozen=True, eq=False)
class Backup:
    """A PI loop for each input. One with a gain of 0 stays at `start`."""

    state: Array  # the place of the measured state that the input acts on, or −1
    gain: Array  # of the input for a unit of that state: above 0 if the input raises it
    integral_time: Array  # samples
    start: Array  # of the integral
    aim: Array  # of the state, under the design's own bounds


@dataclass(frozen=True, eq=False)
class Thermostats:
    """The limits of each set point. An infinity is none."""

    state: Array  # the place of the measured state that the input's thermostat holds, or −1
    lower: Array
    upper: Array
    step: Array  # 0 for any value
    lead: Array  # the most by which it lies ahead of the reading
