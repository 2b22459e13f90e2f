"""OCHRE's dwellings as plants. Their thermostats switch with a deadband, and take only set points.

Heater, Cooler and Boiler are electric kW. Heat is the heater's thermal kW, as a heat meter shows it.
Top is the top of the hot-water tank.
"""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from benchmarks.homes.lines import Child
from benchmarks.homes.plant import A_DAY, PARTS, SAMPLE, Orders, Sample
from online.design.plant import Array

SERVER = Path(__file__).with_name("ochre_server.py")
_IDLE = {"Heater": 15.0, "Cooler": 30.0, "Boiler": 51.7}  # °C, for the thermostats that a case leaves alone
_FORECAST = 2  # days of weather past the end


class Dwelling:
    """`ordinary` holds the household's set points, and `python` is an interpreter that has OCHRE."""

    def __init__(self, home: str, start: datetime, days: int, ordinary: Orders, python: Path) -> None:
        self.start, self._ordinary = start, ordinary
        settling = (start - timedelta(1)).isoformat()
        words = [home, settling, 1 + days + _FORECAST, SAMPLE, PARTS]
        self._ochre = Child("OCHRE", [python, "-I", SERVER, *words])
        self.weather = np.array(self._ochre.listen()["weather"])[A_DAY:]
        for _ in range(A_DAY):
            self.advance({})

    def read(self) -> dict[str, float]:
        return {name: round(parts[-1], 1) for name, parts in self._true.items()}

    def advance(self, orders: Orders) -> Sample:
        points = _IDLE | self._ordinary | orders
        if "Heat" in points:
            points["Heater"] = points.pop("Heat")
        reply = self._ochre.ask(points)
        meters, self._true = reply["meters"], reply["true"]
        return Sample(meters, meters | {"Heat": meters["Heater"]}, reply["true"])

    def draw(self, name: str, outside: Array) -> Array:
        return 1 / (2.09 + 0.043 * outside) if name == "Heat" else np.ones_like(outside)

    def close(self) -> None:
        self._ochre.close()
