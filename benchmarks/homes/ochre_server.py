"""A dwelling of NREL's OCHRE behind its own thermostats, served as JSON lines.

OCHRE 0.9.2 pins NumPy 1, so this script runs in an environment of its own, and imports nothing of dad-mpc.
Its first line holds the weather. It then answers each line of set points with the sample that follows.
"""

import json
import sys
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

_FILES = {
    "resstock": ("bldg0112631-up11.xml", "bldg0112631_schedule.csv"),
    "beopt": ("BEopt_example.xml", "BEopt_example_schedule.csv"),
}
_USES = {"Heater": "HVAC Heating", "Cooler": "HVAC Cooling", "Boiler": "Water Heating"}
_SUN = 13  # the column of a weather file that holds the global horizontal radiation


def serve(home: str, start: datetime, days: int, sample: timedelta, parts: int) -> None:
    replies, sys.stdout = sys.stdout, sys.stderr  # OCHRE prints its progress
    import ochre

    def reply(**message: Any) -> None:
        print(json.dumps(message), file=replies, flush=True)

    root = Path(ochre.__file__).parent / "defaults"
    epw = root / "Weather" / "USA_CO_Denver.Intl.AP.725650_TMY3.epw"
    building, schedule = (str(root / "Input Files" / name) for name in _FILES[home])
    dwelling = ochre.Dwelling(
        name="home",
        start_time=start,
        time_res=sample / parts,
        duration=timedelta(days),
        initialization_time=timedelta(1),
        weather_file=str(epw),
        hpxml_file=building,
        hpxml_schedule_file=schedule,
        verbosity=0,
        save_results=False,
        seed=1,
    )
    units = {name: dwelling.get_equipment_by_end_use(use) for name, use in _USES.items()}
    heater, boiler = units["Heater"], units["Boiler"]
    outside = np.asarray(dwelling.envelope.schedule["Ambient Dry Bulb (C)"]).reshape(-1, parts).mean(axis=1)
    hourly = np.loadtxt(epw, delimiter=",", skiprows=8, usecols=_SUN)[(start.timetuple().tm_yday - 1) * 24 :]
    sun = np.repeat(hourly / 1000, timedelta(hours=1) // sample)[: len(outside)]
    reply(weather=np.column_stack([outside, sun]).tolist())

    for line in sys.stdin:
        orders = {_USES[name]: {"Setpoint": value} for name, value in json.loads(line).items()}
        meters: dict[str, float] = dict.fromkeys([*units, "Heat"], 0.0)
        true: dict[str, list[float]] = {"Room": [], "Top": []}
        for _ in range(parts):
            dwelling.update(orders)
            for name, unit in units.items():
                meters[name] += float(unit.electric_kw) / parts
            meters["Heat"] += float(heater.delivered_heat) / 1000 / parts
            true["Room"].append(float(heater.zone.temperature))
            true["Top"].append(float(boiler.model.states[0]))
        reply(meters=meters, true=true)


if __name__ == "__main__":
    home, start, days, seconds, parts = sys.argv[1:]
    serve(home, datetime.fromisoformat(start), int(days), timedelta(seconds=int(seconds)), int(parts))
