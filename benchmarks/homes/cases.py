"""The homes, what each is to hold, and the words that its owner gives to `dadmpc fit`."""

from datetime import datetime
from math import inf, isfinite
from pathlib import Path
from typing import NamedTuple

from benchmarks.homes.dwelling import Dwelling
from benchmarks.homes.plant import Orders, Plant
from benchmarks.homes.water import EMITTERS, WaterHouse

_STORE = {"Room": 5, "Top": 15}  # K from its bound, as far as the household lets heat or cold be stored


class Period(NamedTuple):
    start: datetime
    days: int


class Case(NamedTuple):
    home: str  # one of OCHRE's dwellings, or the emitter of the water-heated house
    logged: Period
    scored: Period
    state: str
    band: tuple[float, float]
    inputs: dict[str, float]  # the most of each
    outside: tuple[float, float] | None  # the climate's limits, if the weather is a known signal
    ordinary: Orders  # the household's set points; none where the input is set directly
    shift: Orders  # what a careful owner adds to them in the four hours before the dear ones
    probe: float = 0  # K by which the heating curve is moved up and down while the log is taken

    @property
    def needs_ochre(self) -> bool:
        return self.home not in EMITTERS

    @property
    def known(self) -> list[str]:
        return ["Outside", "Sun"] if self.outside else []

    def plant(self, period: Period, ochre: Path) -> Plant:
        if self.needs_ochre:
            return Dwelling(self.home, period.start, period.days, self.ordinary, ochre)
        return WaterHouse(self.home, period.start)

    def fit_words(self) -> list[str]:
        words = ["--states", self.state, "--inputs", *self.inputs, "--minimise", *self.inputs]
        limits = {self.state: self.band} | {name: (0, most) for name, most in self.inputs.items()}
        if self.outside:
            words += ["--known", *self.known]
            limits |= {"Outside": self.outside, "Sun": (0, 1.1)}
        for name, sides in limits.items():
            words += ["--limit", f"{name}=" + ":".join(f"{side:g}" * isfinite(side) for side in sides)]
        (low, high), store = self.band, _STORE[self.state]
        if not (isfinite(low) and isfinite(high)):
            side = f":{low + store:g}" if isfinite(low) else f"{high - store:g}:"
            words += ["--prefer", f"{self.state}={side}"]
        for name in self.inputs:
            words += ["--set-point-of", f"{name}={self.state}"] if self.ordinary else ["--raises", name]
        return words


def _from(month: int, day: int, days: int) -> Period:
    return Period(datetime(2018, month, day), days)


_HEATING = Case(
    home="resstock",
    logged=_from(1, 2, 21),
    scored=_from(1, 24, 14),
    state="Room",
    band=(20, inf),
    inputs={"Heater": 15},
    outside=(-25, 25),
    ordinary={"Heater": 21.3},
    shift={"Heater": 3.7},
)
_COOLING = Case(
    home="resstock",
    logged=_from(6, 26, 14),
    scored=_from(7, 11, 14),
    state="Room",
    band=(-inf, 25),
    inputs={"Cooler": 3},
    outside=(5, 40),
    ordinary={"Cooler": 24.2},
    shift={"Cooler": -2},
)
_FLOOR = Case(
    home="floor",
    logged=_from(12, 8, 21),
    scored=_from(12, 30, 28),
    state="Room",
    band=(20, inf),
    inputs={"Pump": 1},
    outside=(-12, 15),
    ordinary={},
    shift={},
)
CASES = {
    "heating": _HEATING,
    "heat-meter": _HEATING._replace(inputs={"Heat": 15}, ordinary={"Heat": 21.3}, shift={"Heat": 3.7}),
    "cooling": _COOLING,
    "spring": Case(
        home="resstock",
        logged=_from(4, 16, 14),
        scored=_from(5, 11, 14),
        state="Room",
        band=(20, 24),
        inputs={"Heater": 15, "Cooler": 3},
        outside=(-10, 35),
        ordinary={"Heater": 21, "Cooler": 23.2},
        shift={},
    ),
    "tank": _HEATING._replace(
        state="Top",
        band=(45, inf),
        inputs={"Boiler": 0.5},
        outside=None,
        ordinary={"Boiler": 51.7},
        shift={"Boiler": 5},
    ),
    "beopt-heating": _HEATING._replace(home="beopt"),
    # This dwelling seldom reaches 24 °C, so its household wants it cooler.
    "beopt-cooling": _COOLING._replace(home="beopt", band=(-inf, 23), ordinary={"Cooler": 22.2}),
    "floor": _FLOOR,
    # A log under a curve shows little but the curve. In these the pump also moves for reasons of its own.
    # Without that, `fit` refuses the radiators' log.
    "floor-probed": _FLOOR._replace(probe=2),
    "radiators-probed": _FLOOR._replace(home="radiators", probe=3),
}
