"""Make room.csv: six weeks of a heated room, saved as a building management system would save it.

    python examples/room_log.py room.csv

The room is air and a slow wall. Its heater follows a thermostat whose set point changes through the
day, with a random offset, which is what lets a fit tell the heater's effect from the weather's.
"""

import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

SEED = 0
START = datetime(2025, 1, 6)
STEP = timedelta(minutes=15)
STEPS = 6 * 7 * 96
OUTAGE = range(1000, 1012)  # three hours that the logger missed
HEATER_KW = 6.0


def simulate(rng: np.random.Generator) -> list[tuple[float, float, float]]:
    """Room °C, heater kW and outside °C at each step."""
    air, wall, front, offset = 20.0, 18.0, 0.0, 0.0
    rows = []
    for step in range(STEPS):
        hour = step / 4 % 24
        front = 0.998 * front + rng.normal(0, 0.2)
        outside = 3 + front - 3 * np.cos(2 * np.pi * (hour - 3) / 24)
        if step % 8 == 0:
            offset = rng.uniform(-1.5, 1.5)
        set_point = 21.5 if 7 <= hour < 22 else 19.0
        heater = float(np.clip(2 + 1.5 * (set_point - air) + offset, 0, HEATER_KW))
        rows.append((air, heater, outside))
        draught = np.clip(rng.normal(0, 0.05), -0.15, 0.15)
        air, wall = (
            air + 0.08 * (wall - air) + 0.02 * (outside - air) + 0.2 * heater + draught,
            wall + 0.05 * (air - wall) + 0.004 * (outside - wall),
        )
    return rows


def main(path: Path) -> None:
    lines = ["Trend export, meeting room", "", "Time;Room;Heater;Outside", ";°C;kW;°C"]
    for step, row in enumerate(simulate(np.random.default_rng(SEED))):
        if step not in OUTAGE:
            numbers = ";".join(f"{value:.2f}" for value in row).replace(".", ",")
            lines.append(f"{START + step * STEP:%d.%m.%Y %H:%M};{numbers}")
    path.write_text("\n".join(lines) + "\n", encoding="cp1252", newline="\r\n")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "room.csv"))
