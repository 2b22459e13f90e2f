"""A design: all that `precompute` works out and the controller needs. An artifact stores one.

A field of `Plant`, `Cost` or `Calibration` that defaults to None is stored only where it is set.
"""

from dataclasses import dataclass

from online.design.calibration import Calibration
from online.design.cost import Cost
from online.design.loops import Backup, Thermostats
from online.design.plant import Array, Plant
from online.design.sets import Sets, Target
from online.design.settings import Settings
from online.version import __version__

__all__ = ["Backup", "Calibration", "Cost", "Design", "Sets", "Target", "Thermostats"]


@dataclass(frozen=True, eq=False)
class Design:
    """A plant with its cost, settings, certified sets and calibration."""

    name: str
    plant: Plant
    cost: Cost
    settings: Settings
    sets: Sets | None  # None in backup mode
    calibration: Calibration | None  # None with the scaled estimator
    feedback: Array  # (n_u, n_x): u = feedback · x rejects disturbances where the policy's gains are fixed
    problem_text: str = ""
    written_by: str = __version__
    backup: Backup | None = None  # None: as the model gives it
    thermostats: Thermostats | None = None
