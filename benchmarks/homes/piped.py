"""DAD-MPC as a controller of a home."""

import json
from typing import Any, TextIO

import numpy as np

from benchmarks.homes.cases import Case
from benchmarks.homes.lines import Child, RunError
from benchmarks.homes.loop import Row
from benchmarks.homes.plant import SAMPLE, Orders, Plant, tariff


class Piped:
    """`dadmpc-online run`, with perfect forecasts. Each answer is copied to `answers`."""

    def __init__(self, case: Case, child: Child, problem: dict[str, Any], answers: TextIO) -> None:
        self._case, self._child, self._answers = case, child, answers
        self._every, rest = divmod(round(problem["model"]["sample_time"]), SAMPLE)
        if rest:
            raise RunError(f"The model's sample time is no multiple of {SAMPLE} s.")
        self._ahead = problem["controller"]["horizon"] + 1

    def __call__(self, plant: Plant, rows: list[Row]) -> tuple[Orders, Row]:
        if len(rows) % self._every == 0:
            answer = self._child.ask(self._request(plant, rows))
            print(json.dumps(answer), file=self._answers)
            self._held = self._understood(answer)
        return self._held

    def _request(self, plant: Plant, rows: list[Row]) -> dict[str, Any]:
        case, samples = self._case, len(rows) + np.arange(self._ahead * self._every)
        weather = plant.weather[np.minimum(samples, len(plant.weather) - 1)]
        price = np.column_stack([tariff(samples) * plant.draw(name, weather[:, 0]) for name in case.inputs])
        forecasts = {"price": price} | ({"known": weather} if case.known else {})
        request = {key: f.reshape(self._ahead, self._every, -1).mean(axis=1) for key, f in forecasts.items()}
        if rows:
            metered = [[row[name] for name in case.inputs] for row in rows[-self._every :]]
            request["applied"] = np.mean(metered, axis=0)
        return {"x": [plant.read()[case.state]]} | {key: value.tolist() for key, value in request.items()}

    def _understood(self, answer: dict[str, Any]) -> tuple[Orders, Row]:
        names, key = self._case.inputs, "set_point" if self._case.ordinary else "u"
        if "error" in answer:
            raise RunError(f"The controller refused a request: {answer['error']}")
        if "trusted" not in answer or None in answer.get(key, [None]):
            raise RunError(f"The answer lacks `trusted` or a value of `{key}`: {answer}")
        notes = {f"{name} u": u for name, u in zip(names, answer["u"], strict=True)}
        notes |= {flag: int(bool(answer[flag])) for flag in ("trusted", "protected", "breach")}
        return dict(zip(names, answer[key], strict=True)), notes
