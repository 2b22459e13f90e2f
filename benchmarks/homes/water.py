"""A water-heated house with a modulating heat pump, whose own controller is a heating curve.

The pump warms a loop of water, which warms a slab or radiators, which warm the air and the walls. Pump is
the compressor's speed, from 0 to 1. Heat is in kW, heat capacities in kWh/K and conductances in kW/K.
"""

from datetime import datetime, timedelta
from functools import cache
from typing import NamedTuple

import numpy as np

from benchmarks.homes.plant import A_DAY, PARTS, SAMPLE, Orders, Sample
from online.design.plant import Array


class Emitter(NamedTuple):
    """A slab or radiators, and the heating curve that an installer has set for them."""

    mass: float
    coupling: float  # from the water
    rating: float  # the heat that it gives when `excess` warmer than the air
    excess: float
    exponent: float
    hottest: float  # the supply temperature at which the pump has throttled itself to nothing
    foot: float  # the curve's supply temperature at 15 °C outside
    slope: float


EMITTERS = {
    "floor": Emitter(7.0, 1.2, 7.0, 6.0, 1.1, hottest=45, foot=20.8, slope=0.40),
    "radiators": Emitter(0.2, 2.0, 7.0, 26.0, 1.3, hottest=62, foot=24.6, slope=0.85),
}
WINTER = datetime(2018, 12, 1)
WINTER_DAYS = 90

_WATER, _AIR, _WALLS = 0.35, 1.2, 14.0  # the loop has a buffer tank, and the air includes the furniture
_AIR_TO_WALLS, _AIR_TO_OUTSIDE, _WALLS_TO_OUTSIDE = 1.3, 0.10, 0.11
_WINDOWS = 5.0  # m² that let all the sun in
_RADIANT = 0.4  # the share of the emitter's heat and the sun's that goes straight to the walls
_AIM, _INFLUENCE = 20.8, 2.0  # the curve rises by this many K for each K that the room is below its aim
_BAND, _RESET = 10.0, 1.0  # of the pump's PI loop on the supply temperature, in K and hours
_DAMPING = 3.0  # hours over which the curve smooths the outside temperature
_SETTLING = 5  # days
_HOURS = SAMPLE / PARTS / 3600  # of a part


def capacity(outside: Array | float, supply: Array | float) -> Array:
    """The heat at full speed."""
    return np.asarray(10.5 * (1 + 0.022 * (outside - 2) - 0.005 * (supply - 35)))


def cop(outside: Array | float, supply: Array | float) -> Array:
    """Half of Carnot's, between heat exchangers that each take 5 K."""
    return 0.5 * (supply + 278.15) / np.maximum(supply - outside + 10, 20)


@cache
def winter(seed: int) -> Array:
    """Outside, Sun and the household's own heat for each sample: cold spells, clouds and cooking."""
    rng, count = np.random.default_rng(seed), WINTER_DAYS * A_DAY
    hour = np.arange(count) % A_DAY * 24 / A_DAY

    def wander(hours: float) -> Array:
        """Smooth noise of unit spread."""
        width = hours * A_DAY / 24
        kernel = np.exp(-0.5 * (np.arange(-4 * width, 4 * width) / width) ** 2)
        noise = rng.standard_normal(count + len(kernel) - 1)
        return np.convolve(noise, kernel / np.linalg.norm(kernel), "valid")

    clear = 1 / (1 + np.exp(-1.5 * wander(8)))
    daily = (1 + 3 * clear) * np.cos(2 * np.pi * (hour - 15) / 24)
    outside = 1 + 8 * np.tanh(wander(24) / 2) + 0.6 * wander(2) + daily
    sun = (0.06 + 0.36 * clear) * np.maximum(np.cos(np.pi * (hour - 12) / 8), 0) * (np.abs(hour - 12) < 4)
    about = (np.abs(hour - 7.5) < 1.5) | (np.abs(hour - 19.5) < 2.5)
    return np.column_stack([outside, sun, (0.3 + 0.4 * about) * np.exp(0.45 * wander(0.5))])


class WaterHouse:
    """`gained` and `lost` count the kWh that have entered and left it."""

    def __init__(self, kind: str, start: datetime, seed: int = 0) -> None:
        self.start, self._emitter = start, EMITTERS[kind]
        self._sample = (start - timedelta(_SETTLING) - WINTER) // timedelta(seconds=SAMPLE)
        self._winter = winter(seed)
        self.weather = self._winter[self._sample + _SETTLING * A_DAY :, :2]
        self._masses = np.array([_WATER, self._emitter.mass, _AIR, _WALLS])
        self._damped, self._integral = float(self._winter[self._sample, 0]), 0.4
        supply = self._curve(self._damped)
        self._temperatures = np.array([supply, supply - 3, _AIM, _AIM - 0.5])
        self.gained = self.lost = 0.0
        for _ in range(_SETTLING * A_DAY):
            self.advance({})

    @property
    def stored(self) -> float:
        """kWh above 0 °C."""
        return float(self._masses @ self._temperatures)

    def read(self) -> dict[str, float]:
        return {"Room": round(float(self._temperatures[2]), 1)}

    def advance(self, orders: Orders) -> Sample:
        """An order for Curve shifts the heating curve by so many K."""
        outside, sun, household = self._winter[self._sample].tolist()
        parts = []
        for _ in range(PARTS):
            self._damped += (outside - self._damped) * _HOURS / _DAMPING
            speed = orders["Pump"] if "Pump" in orders else self._own_speed(orders.get("Curve", 0))
            parts.append(self._part(speed, outside, _WINDOWS * sun, household))
        self._sample += 1
        speeds, electric, room = np.transpose(parts)
        return Sample(
            {"Pump": float(speeds.mean())}, {"Pump": float(electric.mean())}, {"Room": room.tolist()}
        )

    def draw(self, name: str, outside: Array) -> Array:
        supply = self._curve(outside)
        return capacity(outside, supply) / cop(outside, supply)

    def close(self) -> None:
        pass

    def _curve(self, outside: Array | float) -> Array:
        return np.asarray(self._emitter.foot + self._emitter.slope * (15 - outside))

    def _own_speed(self, shift: float) -> float:
        wanted = self._curve(self._damped) + shift + _INFLUENCE * (_AIM - self.read()["Room"])
        error = float(wanted - self._temperatures[0]) / _BAND
        self._integral = min(max(self._integral + error * _HOURS / _RESET, 0), 1)
        return self._integral + error

    def _part(self, speed: float, outside: float, sun: float, household: float) -> tuple[float, float, float]:
        """One step of Euler's method. Returns the speed at which the pump ran, its kW and the room."""
        emitter, (water, surface, air, walls) = self._emitter, self._temperatures.tolist()
        speed = max(min(speed, 1, (emitter.hottest - water) / 3), 0)
        pumped = speed * float(capacity(outside, water))
        passed = emitter.coupling * (water - surface)
        excess = (surface - air) / emitter.excess
        emitted = emitter.rating * excess * abs(excess) ** (emitter.exponent - 1)
        soaked = _AIR_TO_WALLS * (air - walls) + _RADIANT * (emitted + sun)
        aired, conducted = _AIR_TO_OUTSIDE * (air - outside), _WALLS_TO_OUTSIDE * (walls - outside)
        to_air = emitted + sun + household - soaked - aired
        flows = np.array([pumped - passed, passed - emitted, to_air, soaked - conducted])
        self._temperatures += flows * _HOURS / self._masses
        self.gained += (pumped + sun + household) * _HOURS
        self.lost += (aired + conducted) * _HOURS
        return speed, pumped / float(cop(outside, water)), self._temperatures[2]
