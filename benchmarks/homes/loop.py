"""The controllers, the closed loop, and its record as a CSV file."""

import csv
import io
import json
from collections.abc import Callable
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from benchmarks.homes.cases import Case, Period
from benchmarks.homes.lines import Child, RunError
from benchmarks.homes.plant import A_DAY, SAMPLE, Orders, Plant, tariff
from online.storage.files import write_atomically

Row = dict[str, Any]
# From the plant and the rows so far, to the orders and what else is to be recorded.
Control = Callable[[Plant, list[Row]], tuple[Orders, Row]]

_LEAD = 1.2  # K by which the careful owner's set point leads the room: a jump calls the backup strips


def own(case: Case) -> Control:
    return lambda plant, rows: (case.ordinary, {})


def by_hand(case: Case) -> Control:
    """Store heat or cold from 12 to 16 h."""

    def control(plant: Plant, rows: list[Row]) -> tuple[Orders, Row]:
        points = dict(case.ordinary)
        if 12 <= len(rows) % A_DAY * 24 / A_DAY < 16:
            for name, shift in case.shift.items():
                if case.state == "Room" and shift > 0:
                    shift = min(shift, max(plant.read()["Room"] + _LEAD - points[name], 0))
                points[name] += shift
        return points, {}

    return control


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


def run(case: Case, period: Period, control: Control, ochre: Path) -> list[Row]:
    """A row holds the readings at its time, and what happened from then to the next row."""
    rows: list[Row] = []
    with closing(case.plant(period, ochre)) as plant:
        for k in range(period.days * A_DAY):
            reading, (outside, sun) = plant.read()[case.state], plant.weather[k]
            orders, notes = control(plant, rows)
            sample = plant.advance(orders)
            true = np.array(sample.true[case.state])
            rows.append(
                {
                    "Time": plant.start + timedelta(seconds=k * SAMPLE),
                    case.state: reading,
                    **{name: sample.meters[name] for name in case.inputs},
                    "Outside": round(outside, 1),
                    "Sun": round(sun, 3),
                    "lowest": true.min(),
                    "highest": true.max(),
                    "out of band": np.mean((true < case.band[0]) | (true > case.band[1])),
                    "kWh": sum(sample.electric[name] for name in case.inputs) * SAMPLE / 3600,
                    "tariff": float(tariff(np.array(k))),
                    **{f"{name} set point": orders[name] for name in case.ordinary},
                    **notes,
                }
            )
    return rows


def write(path: Path, rows: list[Row], columns: list[str] | None = None) -> None:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(columns := columns or list(rows[0]))
    for row in rows:
        writer.writerow(f"{row[name]:.6g}" if name != "Time" else row[name] for name in columns)
    write_atomically(path, text.getvalue().encode())


def read(path: Path) -> list[Row]:
    with path.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return [{name: cell if name == "Time" else float(cell) for name, cell in row.items()} for row in rows]
