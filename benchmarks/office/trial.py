"""Six weeks of logging, and the eight weeks after them on which any controller is scored."""

from collections.abc import Callable
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from joblib import Memory

from benchmarks.office.building import Office
from benchmarks.office.energyplus import HOURS_A_STEP, STEP, Command, Sample, simulate
from online.design.plant import Array

FOLDER = Path("build/office")
LOG_START, HANDOVER = datetime(2023, 11, 20), datetime(2024, 1, 1)
WEEKS = 8
DAY, NIGHT = 21.0, 16.0  # °C: the lowest allowed on weekdays from 8 to 18 h, and otherwise
CEILING = 25.9  # °C: just under the office's cooler, which would throw stored heat away
PEAK, OFF_PEAK = 0.40, 0.12  # for a kWh on weekdays from 7 to 20 h, and otherwise
KNOWN = "Outside", "Sun", "Occupied"  # °C, kW/m², 0 or 1
A_DAY = timedelta(days=1) // STEP

_TOLERANCE = 0.005  # K: an ideal thermostat at 21 °C is not in violation
_FORECAST_ERROR = 1.5, 0.3  # K, and as a share of the sun: the standard deviations a day ahead

kept = Memory(FOLDER / "cache", verbose=0).cache  # for the runs that no change to dad-mpc can affect


class Reading(NamedTuple):
    """What a controller is told. The forecasts reach a day ahead; their row 0 is now, and is true."""

    room: Array  # °C, as the sensor gives it
    heat: Array  # kW, over the step that has just ended
    known: Array  # a column for each of KNOWN
    lower: Array  # the comfort schedule
    price: Array
    history: dict[str, Array] | None  # at the first step, the day before it: rows of x, u and known


class Outcome(NamedTuple):
    """A row for each step: the heat during it, and the true temperatures and the bound at its end."""

    heat: Array
    room: Array
    lower: Array
    price: Array

    @property
    def kWh(self) -> float:
        return float(self.heat.sum() * HOURS_A_STEP)

    @property
    def bill(self) -> float:
        return float(self.heat.sum(axis=1) @ self.price * HOURS_A_STEP)

    @property
    def movement(self) -> float:
        """The sum of the heat's changes, in kW a day."""
        return float(np.abs(np.diff(self.heat, axis=0)).sum() * A_DAY / len(self.heat))

    @property
    def rates(self) -> Array:
        """V_1 … V_T, of the coldest zone."""
        return np.cumsum(self.lower - self.room.min(axis=1) > _TOLERANCE) / np.arange(1, len(self.room) + 1)

    @property
    def kelvin_hours(self) -> float:
        """Below the bound, as the mean of the zones."""
        return float((self.lower[:, None] - self.room).clip(0).mean(axis=1).sum() * HOURS_A_STEP)


def columns(office: Office, name: str) -> list[str]:
    """A column of the log for each zone."""
    return [name] if office.zones == 1 else [f"{name}{i + 1}" for i in range(office.zones)]


def write_log(office: Office, resolution: float, path: Path) -> None:
    """The six weeks before the handover, as a building's trend log has them."""
    samples = _logged(office)
    rows = _rows(samples, resolution)
    lines = [",".join(["Time", *columns(office, "Room"), *columns(office, "Heater"), *KNOWN])]
    for sample, row in zip(samples, np.hstack(list(rows.values())).round(3), strict=False):
        lines.append(",".join([f"{sample.time:%Y-%m-%d %H:%M}", *(f"{value:g}" for value in row)]))
    path.write_text("\n".join(lines) + "\n")


def run(office: Office, controller: Callable[[Reading], Command], resolution: float, weeks: int) -> Outcome:
    """Give the office to a controller at the handover, after a week under the log's thermostat."""
    ahead = _ahead(office.city, weeks)
    weather = np.array([sample.weather for sample in ahead])
    lower, price = (np.array([rule(sample.time) for sample in ahead]) for rule in (_bound, _tariff))
    rng, before = np.random.default_rng(1), []

    def control(now: Sample) -> Command:
        if now.time <= HANDOVER:
            before.append(now)
        if now.time < HANDOVER:
            return _excited(now)
        rows = slice(k := (now.time - HANDOVER) // STEP, k + A_DAY + 1)
        walk = np.c_[np.zeros(2), rng.normal(size=(2, A_DAY)).cumsum(axis=1)] / np.sqrt(A_DAY)
        outside = weather[rows, 0] + _FORECAST_ERROR[0] * walk[0]
        sun = weather[rows, 1] * np.maximum(0, 1 + _FORECAST_ERROR[1] * walk[1])
        known = np.c_[outside, sun, lower[rows] == DAY]
        history = None if k else _rows(before[-A_DAY - 1 :], resolution)
        room = _sensed(now.room, resolution)
        return controller(Reading(room, now.heat, known, lower[rows], price[rows], history))

    samples = simulate(office, control, HANDOVER - timedelta(weeks=1), HANDOVER + timedelta(weeks=weeks))
    scored = samples[len(before) :]
    heat, room = np.array([(sample.heat, sample.room) for sample in scored]).swapaxes(0, 1)
    return Outcome(heat, room, lower[1 : len(room) + 1], price[: len(room)])


@kept
def thermostat(office: Office, preheat: timedelta, weeks: int) -> Outcome:
    """An ideal thermostat on the true temperature, with night setback and a fixed time of preheating."""
    return run(office, lambda now: ("set point", now.lower[: preheat // STEP + 1].max()), 1.0, weeks)


def _occupied(time: datetime) -> bool:
    return time.weekday() < 5 and 8 <= time.hour < 18


def _bound(time: datetime) -> float:
    return DAY if _occupied(time) else NIGHT


def _tariff(time: datetime) -> float:
    return PEAK if time.weekday() < 5 and 7 <= time.hour < 20 else OFF_PEAK


def _sensed(room: Array, resolution: float) -> Array:
    return np.round(np.round(room / resolution) * resolution, 6)


def _rows(samples: list[Sample], resolution: float) -> dict[str, Array]:
    """A row for each sample but the last, with the heat of the step that follows it."""
    return {
        "x": _sensed(np.array([sample.room for sample in samples[:-1]]), resolution),
        "u": np.array([sample.heat for sample in samples[1:]]),
        "known": np.array([[*sample.weather, _occupied(sample.time)] for sample in samples[:-1]]),
    }


def _excited(now: Sample) -> Command:
    """The log's thermostat: two hours of preheat, and an offset."""
    offset = _offsets(len(now.room))[(now.time - LOG_START) // STEP]
    return "set point", max(_bound(now.time), _bound(now.time + timedelta(hours=2))) + offset


@cache
def _offsets(zones: int) -> list[Array]:
    """For each step of the log, 0 to 2 K that are drawn anew every 1 to 4 h."""
    rng = np.random.default_rng(0)
    offsets: list[Array] = []
    while len(offsets) <= (HANDOVER - LOG_START) // STEP:
        offsets += [rng.integers(0, 5, zones).astype(float) / 2] * int(rng.integers(4, 17))
    return offsets


@kept
def _logged(office: Office) -> list[Sample]:
    return simulate(office, _excited, LOG_START, HANDOVER)


@kept
def _ahead(city: str, weeks: int) -> list[Sample]:
    """Samples with the weather from the handover until two days after the end."""
    start, end = HANDOVER - timedelta(days=1), HANDOVER + timedelta(weeks=weeks, days=2)
    return simulate(Office(city), lambda _: ("set point", DAY), start, end)[A_DAY - 1 :]
