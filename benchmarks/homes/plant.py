"""What the benchmark asks of a home, and the tariff that all of them pay."""

from datetime import datetime
from typing import NamedTuple, Protocol

import numpy as np

from online.design.plant import Array

SAMPLE = 900  # seconds
A_DAY = 86400 // SAMPLE
PARTS = 5  # of a sample. Below five minutes OCHRE's equipment really cycles.

Orders = dict[str, float]  # by input: a set point, or the input itself where it has no thermostat


class Sample(NamedTuple):
    """What happened in one sample."""

    meters: dict[str, float]  # the mean of each input
    electric: dict[str, float]  # the mean kW that each input drew
    true: dict[str, list[float]]  # each temperature at the end of each part


class Plant(Protocol):
    """A home that has settled under its own controller. It starts at midnight."""

    start: datetime
    weather: Array  # Outside in °C and Sun in kW/m², for each sample from the start

    def read(self) -> dict[str, float]:
        """What the sensors show, in steps of 0.1 K."""

    def advance(self, orders: Orders) -> Sample:
        """Run for a sample. An input with no order is left to the home's own controller."""

    def draw(self, name: str, outside: Array) -> Array:
        """The electric kW for a unit of this input, as an owner would estimate it from a data sheet."""

    def close(self) -> None: ...


def tariff(samples: Array) -> Array:
    """Euros a kWh: dear from 16 to 21 h."""
    hour = samples % A_DAY * 24 / A_DAY
    return np.where((hour >= 16) & (hour < 21), 0.40, 0.12)
