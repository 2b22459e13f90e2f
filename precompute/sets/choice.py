"""Choose a method, build the sets and certify them."""

from dataclasses import replace

from online.design import Sets
from online.plant import Plant
from precompute.progress import Progress, silent
from precompute.sets.certificate import certify
from precompute.sets.explicit import explicit_sets


def certified_sets(plant: Plant, count: int, method: str = "auto", progress: Progress = silent) -> Sets:
    """Sets that have passed the certificate."""
    if method == "implicit" or (method == "auto" and plant.states.size > 5):
        from precompute.sets.implicit import implicit_sets

        sets = implicit_sets(plant, count, progress)
    else:
        sets = explicit_sets(plant, count, progress, method == "explicit")
    return replace(sets, certificates=certify(plant, sets))
