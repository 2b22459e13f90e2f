"""The controllers to beat, the closed loop, and its record as a CSV file."""

import csv
import io
from collections.abc import Callable
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.homes.cases import Case, Period
from benchmarks.homes.plant import A_DAY, SAMPLE, Orders, Plant, tariff
from online.storage.files import write_atomically

Row = dict[str, Any]
# From the plant and the rows so far, to the orders and what else is to be recorded.
Control = Callable[[Plant, list[Row]], tuple[Orders, Row]]

_LEAD = 1.2  # K by which the careful owner's set point leads the room: a jump calls the backup strips


def own(case: Case) -> Control:
    return lambda plant, rows: (case.ordinary, {})


def probed(case: Case) -> Control:
    """The heating curve, moved up and down in turn for one to six hours."""
    count = case.logged.days * A_DAY
    lengths = np.random.default_rng(0).integers(A_DAY // 24, A_DAY // 4, count, endpoint=True)
    shifts = np.repeat(case.probe * (-1) ** np.arange(count), lengths)
    return lambda plant, rows: ({"Curve": float(shifts[len(rows)])}, {})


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
