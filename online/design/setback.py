"""How explicit sets that follow a schedule are stored: a table of targets T(a, j)."""

from itertools import pairwise

import numpy as np

from online.design.plant import Array, Plant
from online.design.sets import Sets, Target

NEAR = 1e-9  # in natural units: a promise that rounding left this short of the setback still counts

Table = list[list[Target]]  # T(a, j) is table[a][j]


def packed(table: Table) -> dict[str, Array]:
    """The table as `Sets.setback`: all its rows in one array, and how many belong to each set but C."""
    targets = [target for row in table for target in row][1:]
    if not targets:
        return {}
    facets = np.array([0, *(len(target.h) for target in targets)], dtype=float)
    rows = np.vstack([np.c_[target.H, target.h, target.reach, target.room] for target in targets])
    return {"rows": rows, "facets": facets.reshape(len(table), -1)}


def unpacked(sets: Sets) -> Table:
    """The table of `packed`, with C as T(0, 0). Raises KeyError or ValueError if it is malformed."""
    core = sets.targets[0]
    if not sets.setback:
        return [[core]]
    rows, facets = sets.setback["rows"], sets.setback["facets"]
    whole = facets.ndim == 2 and facets.size > 0 and (facets >= 0).all() and (facets % 1 == 0).all()
    if not whole or facets[0, 0] or rows.shape != (facets.sum(), core.H.shape[1] + 3):
        raise ValueError("the rows and their counts do not match")
    targets = [core]
    for start, end in pairwise(facets.cumsum().astype(int)):
        h, reach, room = rows[start:end, -3:].T.copy()
        targets.append(Target(rows[start:end, :-3].copy(), np.zeros((end - start, 0)), h, reach, room))
    return [targets[first : first + facets.shape[1]] for first in range(0, facets.size, facets.shape[1])]


def widest_rows(plant: Plant) -> tuple[Array, Array]:
    """X_setback as F x ≤ f: X with the setback's bounds in place of its own."""
    X, identity = plant.states, np.eye(plant.states.size)
    lower, upper = X.lower.copy(), X.upper.copy()
    if plant.setback is not None:
        lower[: plant.measured], upper[: plant.measured] = plant.setback
    F, f = np.vstack([identity, -identity, X.H]), np.concatenate([upper, -lower, X.h])
    return F[np.isfinite(f)], f[np.isfinite(f)]
