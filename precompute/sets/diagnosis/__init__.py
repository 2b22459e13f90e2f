"""Why a plant has no invariant set: `obstacles` proves it, `remedies` mends it, and `message` says both."""

from precompute.sets.diagnosis.message import WITHOUT_SETS, explain, refuse_unusable_regions
from precompute.sets.diagnosis.obstacles import find_obstacle

__all__ = ["WITHOUT_SETS", "explain", "find_obstacle", "refuse_unusable_regions"]
