"""The five cases: each goes from a log through `dadmpc fit` and `dadmpc sets` to eight weeks of control."""

import shlex
import subprocess
import sys
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.office import trial
from benchmarks.office.building import Office
from benchmarks.office.energyplus import STEP
from benchmarks.office.pilot import Pilot
from benchmarks.office.trial import A_DAY, CEILING, DAY, KNOWN, NIGHT, Outcome, columns
from online import Controller
from precompute.progress import muted

ALPHA = 0.05
PREHEATS = [timedelta(minutes=minutes) for minutes in (30, 60, 120)]

_FINE = 0.01  # K: the steps of a good sensor
_BRIGHTEST = 1.1  # kW/m²: a clear sky with the sun overhead


class Case(NamedTuple):
    """`target` is a share of the thermostat's heat or, under the tariff, of its bill."""

    title: str
    target: float
    zones: int = 1
    air: float = 1.0
    tariff: bool = False
    resolution: float = _FINE
    missed: float = 0.0
    set_points: bool = False

    def office(self, city: str) -> Office:
        return Office(city, self.zones, self.air)

    def cost(self, outcome: Outcome) -> float:
        return outcome.bill if self.tariff else outcome.kWh


CASES = {
    "one-price": Case("One zone, one price", 1.03),
    "tariff": Case("One zone, the tariff", 0.92, tariff=True),
    "furnished": Case("Furnished, the tariff", 0.88, air=10.0, tariff=True),
    "set-points": Case("Set points, coarse sensor", 1.08, resolution=0.1, missed=0.01, set_points=True),
    "five-zones": Case("Five zones, one price", 1.15, zones=5),
}


class Result(NamedTuple):
    """DAD-MPC beside the best thermostat. `protected` is a share of the steps."""

    case: Case
    ours: Outcome
    thermostat: Outcome
    preheat: timedelta
    certified: bool
    protected: float
    breaches: int

    @property
    def ratio(self) -> float:
        return self.case.cost(self.ours) / self.case.cost(self.thermostat)


def fit_options(
    office: Office, resolution: float, set_points: bool, outdoors: tuple[float, float]
) -> list[str]:
    """All that `dadmpc fit` is told: what an engineer knows of the building without looking at the log."""
    rooms, heaters = columns(office, "Room"), columns(office, "Heater")
    limits = dict.fromkeys(rooms, f"{DAY:g}:")
    limits |= {name: f"0:{kW:g}" for name, kW in zip(heaters, office.heaters.values(), strict=True)}
    limits |= dict(zip(KNOWN, ["{:g}:{:g}".format(*outdoors), f"0:{_BRIGHTEST:g}", "0:1"], strict=True))
    options = [("--states", ",".join(rooms)), ("--inputs", ",".join(heaters)), ("--known", ",".join(KNOWN))]
    options += [("--limit", f"{name}={limit}") for name, limit in limits.items()]
    options += [("--setback", f"{room}={NIGHT:g}:") for room in rooms]
    options += [("--prefer", f"{room}=:{CEILING:g}") for room in rooms]
    options += [("--noise", f"{room}={resolution / 2:g}") for room in rooms if resolution > _FINE]
    options += [("--set-point-of", "=".join(pair)) for pair in zip(heaters, rooms, strict=True) if set_points]
    options += [("--minimise", ",".join(heaters)), ("--alpha", f"{ALPHA:g}")]
    return [word for option in options for word in option]


def commission(office: Office, resolution: float, set_points: bool, parent: Path) -> Path:
    """Log, fit and build under `parent`, and return the artifact. What the commands print lies beside it."""
    folder = parent / f"zones{office.zones}-air{office.air:g}-sensor{resolution:g}"
    folder.mkdir(parents=True, exist_ok=True)
    trial.write_log(office, resolution, folder / "log.csv")
    fit = [
        "fit",
        "log.csv",
        *fit_options(office, resolution, set_points, office.outdoor_limits()),
        "-o",
        "office.toml",
    ]
    with (folder / "commands.txt").open("w") as said:
        for words in [*fit, "--force"], ["sets", "office.toml", "-o", "office.h5"]:
            print("$ dadmpc", shlex.join(words), file=said, flush=True)
            dadmpc = Path(sys.executable).with_name("dadmpc")
            if subprocess.run([dadmpc, *words], cwd=folder, stdout=said, stderr=said).returncode:
                raise SystemExit(f"dadmpc {words[0]} failed. Its message is in {said.name}.")
    return folder / "office.h5"


def best_thermostat(case: Case, outcomes: dict[timedelta, Outcome]) -> timedelta:
    """The preheat that costs least with V_t ≤ α, or else the one that comes nearest to that.

    A thermostat's first day is excused, since one late morning there would rule it out.
    """
    excess = {preheat: max(outcome.rates[A_DAY:].max(), ALPHA) for preheat, outcome in outcomes.items()}
    return min(outcomes, key=lambda preheat: (excess[preheat], case.cost(outcomes[preheat])))


def compare(case: Case, office: Office, artifact: Path, weeks: int) -> Result:
    controller = Controller.from_file(artifact)
    if controller.design.plant.sample_time != STEP.seconds:
        raise SystemExit(f"{artifact} was fitted at another sample time than the office's 15 minutes.")
    pilot = Pilot(controller, case.tariff, case.set_points, case.missed)
    with muted("online"):  # the table counts the breaches
        ours = trial.run(office, pilot, case.resolution, weeks)
    thermostats = {preheat: trial.thermostat(office, preheat, weeks) for preheat in PREHEATS}
    preheat = best_thermostat(case, thermostats)
    protected = float(np.mean([step.protected for step in pilot.steps]))
    certified, breaches = controller.design.sets is not None, controller.counts["breaches"]
    return Result(case, ours, thermostats[preheat], preheat, certified, protected, breaches)
