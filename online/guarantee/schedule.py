"""Bounds that change with time: what a step promises of later bounds, and the targets that this allows.

A relaxation has the shape (steps, 2, measured): how far each step's lower and upper bounds lie outside X.
"""

from collections.abc import Iterator

import numpy as np

from online.design import Design, Sets, Target
from online.design.plant import Array, Plant
from online.design.scales import state_scale
from online.design.setback import NEAR, Table, unpacked
from online.errors import InputError


class Setback:
    """The targets that a level and the promised bounds allow. `plant` is as read.

    Implicit sets have a row for each bound at each step ahead, which that step's promise widens.

    Explicit sets have a table. With N_0 = C and N_j = X_setback ∩ Pre(N_{j−1}), it holds
    T(a, j) = Pre^a(N_j). From there the state is anywhere for a steps, within the setback for j more, and
    in C after that. If the next m bounds are promised to be the setback's, then at level k

        T(a, j) is allowed if  a ≤ k  and  j ≤ k − a + max(m − a, 0).

    One step later T(a − 1, j) is allowed, or T(0, j − 1) if a = 0, and the certificate shows that some
    input reaches it. It also shows T(a, j) ⊆ T(a, j + 1), so for each a the largest j is enough.
    """

    def __init__(self, plant: Plant, sets: Sets) -> None:
        self._chain, implicit = sets.targets, sets.method == "implicit"
        self.table: Table = [] if implicit else unpacked(sets)
        # Row i of `rows` holds the rows of the sets that bound the state i + 1 steps ahead.
        self.rows = sets.setback["rows"].astype(int) if implicit else np.zeros((0, 0), int)
        self.bounds = sets.setback["bounds"].astype(int) if implicit else np.zeros(0, int)
        self.widest = sets.setback["widest"] if implicit else np.zeros((0, 0))
        self.depth = len(self.rows) if implicit else max(len(self.table) + len(self.table[0]) - 2, 1)
        assert plant.setback is not None
        self.whole = relaxation(plant, plant.setback) - NEAR * state_scale(plant)[: plant.measured]

    def choices(self, level: int, promised: Array) -> Iterator[tuple[Target, Array | None]]:
        """Targets, best first, each with what is added to its h. Row 0 of `promised` is for the next state.

        While promises are kept, some input lands in one of them.
        """
        target, promised = self._chain[level], promised[: self.depth]
        added = np.zeros(len(target.h))
        by_row = promised.reshape(len(promised), -1)[: len(self.rows), self.bounds]
        added[self.rows] = np.minimum(by_row, self.widest - target.h[self.rows])
        own = target, added if added.any() else None

        narrow = np.nonzero(promised < self.whole)[0]
        wide_steps, most = int(narrow[0]) if len(narrow) else len(promised), min(level, len(self.table) - 1)
        if wide_steps <= most:  # then S_level is as long a way back as any
            yield own
        for a in range(most, -1, -1):
            yield self.table[a][min(level - a + max(wide_steps - a, 0), len(self.table[a]) - 1)], None
        if wide_steps > most:
            yield own


def setback_of(design: Design) -> Setback | None:
    """None unless the design's sets follow a schedule."""
    return Setback(design.plant.as_read, design.sets) if design.sets and design.sets.setback else None


def foresight(design: Design) -> int:
    """How many rows of a schedule a step can use: the present one, and those of the plan or the sets."""
    setback = setback_of(design)
    return 1 + max(design.settings.horizon, setback.depth if setback else 0)


def refuse_narrower(plant: Plant, side: str, rows: Array, place: str = "") -> None:
    """Refuse "lower" or "upper" bounds that the sets were not certified for. `place` may take the row."""
    tightest = getattr(plant.states, side)[: plant.measured]
    narrower = rows > tightest if side == "lower" else rows < tightest
    if narrower.any():
        row, i = np.argwhere(narrower)[0]
        raise InputError(
            f"{plant.states.names[i]}_{side} is {rows[row, i]:g}{place.format(row)}, narrower than the "
            f"design's {tightest[i]:g}. The sets are certified for that bound and any wider ones. Put the "
            "tightest bounds under [states] and run `dadmpc sets` again."
        )


def relaxation(plant: Plant, bounds: Array) -> Array:
    """How far lower and upper bounds, (…, 2, measured), lie outside X, up to the setback. NaN stays."""
    assert plant.setback is not None
    own = np.array([plant.states.lower, plant.states.upper])[:, : plant.measured]
    bounds = np.clip(bounds, *plant.setback)
    return np.abs(np.subtract(bounds, own, out=np.zeros_like(bounds), where=bounds != own))


def renewed(promised: Array | None, given: Array | None) -> tuple[Array | None, int | None]:
    """What is promised from the next step on, and the first row that takes a promise back, if one does.

    Both start at this step. `given` is NaN where a step says nothing, and there earlier promises stand.
    """
    if given is None:
        return None, None
    earlier = np.zeros_like(given)
    if promised is not None:
        earlier[: len(promised)] = promised[: len(given)]
    taken_back = np.flatnonzero((given < earlier).any(axis=(1, 2)))
    return np.where(np.isnan(given), earlier, given)[1:], int(taken_back[0]) if len(taken_back) else None
