"""DAD-MPC as a controller of the office, written as a user would write it."""

from typing import Any

import numpy as np

from benchmarks.office.energyplus import Command
from benchmarks.office.trial import CEILING, NIGHT, Reading
from online import Controller, Step


class Pilot:
    """Commands the heat, or with `set_points` the thermostats. A share `missed` of the readings is lost."""

    def __init__(
        self, controller: Controller, tariff: bool = False, set_points: bool = False, missed: float = 0.0
    ) -> None:
        self._controller, self._tariff, self._set_points, self._missed = (
            controller,
            tariff,
            set_points,
            missed,
        )
        self._rng = np.random.default_rng(2)
        self.steps: list[Step] = []

    def __call__(self, now: Reading) -> Command:
        controller, zones = self._controller, len(now.room)
        if now.history:
            controller.prime(**now.history)
        given: dict[str, Any] = {"lower": np.tile(now.lower[:, None], zones)}
        # The ceiling is for heat that a tariff stores. By day the sun takes the room to its cooler anyway.
        given["preferred_upper"] = np.where((given["lower"] == NIGHT) & self._tariff, CEILING, np.inf)
        if self._tariff:
            given["price"] = np.tile(now.price[:, None], zones)
        if self._set_points and self.steps:
            given["applied"] = now.heat
        if self.steps and self._rng.random() < self._missed:
            step = controller.coast(now.known, **given)
        else:
            step = controller.step(now.room, now.known, **given)
        self.steps.append(step)
        return ("set point", step.set_point) if self._set_points else ("power", step.u)
