"""One sample's decision: a step, a coast, or the safe values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from online.answer import plain_answer
from online.breaches import SET_ASIDE
from online.controller import Controller
from online.design.plant import Array
from online.errors import InputError
from online.links.forecast import known_ahead, price_ahead, price_columns
from online.links.link import LinkError
from online.links.link_file import LinkFile
from online.links.points import Outputs, Troubles
from online.step import Step
from online.storage.state import summary

_FAILING, _MODEL = "Control", "The model"


class Pilot:
    def __init__(self, controller: Controller, file: LinkFile, troubles: Troubles, shadow: bool) -> None:
        self.controller, self.shadow, self._file, self._troubles = controller, shadow, file, troubles
        self._plant = plant = controller.design.plant
        self.outputs = Outputs(plant, (file.outputs[name] for name in plant.inputs.names), troubles)
        self._prices = price_columns(controller.design)
        self._measured = plant.states.names[: plant.measured]
        self._needed = [name for name in (*self._measured, *plant.known.names) if name in file.sensors]
        self._believed: dict[str, float] = {}  # each sensor's last good value
        self._missed, self._in_charge = 0, False
        self._tolerance = np.array([0.0 if shadow else output.tolerance for output in self.outputs.all])
        last = summary(controller.save_state())["u"]
        self._u = self._acted = np.full(plant.inputs.size, np.nan) if last is None else np.array(last)

    def act(
        self, sample: int, time: float, readings: Mapping[str, float], acted: Mapping[str, float]
    ) -> dict[str, Any] | None:
        """`readings` lacks those that failed, and `acted` has NaN where it is not known.

        There is no answer before the first readings.
        """
        self._believed |= readings
        complete = all(name in readings for name in self._needed)
        self._missed = 0 if complete else self._missed + 1
        step, coasted = self._decide(sample, time, readings, self._applied(acted), complete)
        if step:
            self._u = step.u
            if step.trusted:
                self._troubles.end(_MODEL)
            else:
                self._troubles[_MODEL] = SET_ASIDE  # the controller has logged it
        safe = self._missed > self._file.max_missed
        self._in_charge = complete or (self._in_charge and not safe)  # a restart does not end the safe values
        if safe and not self.shadow:
            self._troubles.begin(
                _FAILING, "too many samples in a row were missed, so the inputs are made safe"
            )
            self.outputs.make_safe()
        elif step and self._in_charge and not self.shadow:
            self._troubles.end(_FAILING)
            if self._file.own_backup and not step.trusted:
                self.outputs.make_safe()
            else:
                self.outputs.apply(step.u, np.where(np.isnan(step.set_point), step.u, step.set_point))
        if step is None:
            return None
        return plain_answer(step, self.controller.alarm) | {
            "missed": coasted,
            "safe": safe and not self.shadow,
        }

    def _applied(self, acted: Mapping[str, float]) -> Array | None:
        """What acted, if it was not the last answer. An input that cannot be seen has kept its value."""
        seen = np.array([acted[name] for name in self._plant.inputs.names])
        self._acted = np.where(np.isnan(seen), self._u if self.shadow else self._acted, seen)
        differs = not (np.abs(self._acted - self._u) <= self._tolerance).all()
        return self._acted if differs and np.isfinite(self._acted).all() else None

    def _decide(
        self, sample: int, time: float, readings: Mapping[str, float], applied: Array | None, complete: bool
    ) -> tuple[Step | None, bool]:
        """The answer, and whether it is a coast."""
        if any(name not in self._believed for name in self._plant.known.names if name in self._needed):
            return None, True
        outlook = self._outlook(time)
        y = np.array([readings.get(name, np.nan) for name in self._measured])
        if complete or self._shows_violation(y):
            return self.controller.step(y, **outlook, applied=applied, sample=sample), False
        try:
            return self.controller.coast(**outlook, applied=applied, sample=sample), True
        except InputError:  # there is no measurement to coast from
            return None, True

    def _shows_violation(self, y: Array) -> bool:
        """Where only a known signal is missing, a prediction from its old value must not hide a violation."""
        X, m = self._plant.as_read.states, len(y)
        return bool(np.isfinite(y).all()) and bool(
            (y < X.lower[:m]).any() or (y > X.upper[:m]).any() or (X.H[:, :m] @ y > X.h).any()
        )

    def _outlook(self, time: float) -> dict[str, Any]:
        """The keywords of a step. A reading overrules a forecast, and that the schedule."""
        file, plant, count = self._file, self._plant, self.controller.foresight
        times = time + file.sample_time * np.arange(count)
        outlook = file.schedule.rows_at(times) if file.schedule else {}
        known = file.schedule.known_at(times) if file.schedule else {}
        for name, low, high in zip(plant.known.names, *plant.known.extent, strict=True):
            column = known.setdefault(name, np.full(count, self._believed.get(name)))
            column[0] = self._believed.get(name, column[0])
            if series := self._series(name, time):
                column[1:] = np.clip(known_ahead(series, column[0], times)[1:], low, high)
        for key, usual in self._prices.items():
            for i, name in enumerate(usual):
                if series := self._series(name, time):
                    price = outlook.setdefault(key, np.tile([*usual.values()], (count, 1)))
                    price[:, i] = price_ahead(series, price[:, i], times, file.sample_time)
        if known:
            outlook["known"] = np.column_stack([known[name] for name in plant.known.names])
        return outlook

    def _series(self, name: str, time: float) -> tuple[Array, Array, float] | None:
        if name not in self._file.forecasts:
            return None
        subject, schedule = f"The forecast of {name}", self._file.schedule
        try:
            series = self._file.forecasts[name].series(schedule.zone if schedule else None, time)
        except LinkError as error:
            self._troubles.begin(subject, f"{error}. Control goes on without it")
            return None
        self._troubles.end(subject)
        return series
