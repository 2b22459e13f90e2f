"""The admissible set as a fixed block of rows in the policy's variables."""

import numpy as np

from online.design.plant import Array
from online.guarantee.admissible import Admissible, TargetConstraints
from online.guarantee.chain import Chain
from online.solvers.program import NO_BOUND
from online.solvers.scaling import MARGIN

_IMMOVABLE = 1e-3 * MARGIN  # a row that the inputs move by less is left to the controller's check
_PARALLEL = 13  # unit rows that agree to this many decimals are one direction


class FirstInput:
    """`directions` · (v_0, ξ) ≤ `bounds`: u_0 is in U and lands in the target.

    Every target uses the same directions, so one warm solver serves them all. Parallel rows share a
    direction, which leaves two for a single input with explicit sets.
    """

    def __init__(self, chain: Chain, u_middle: Array, u_scale: Array) -> None:
        self._U, self._u_middle, self._u_scale = chain.limits.scaled, u_middle, u_scale
        self._index: dict[bytes, int] = {}
        units: list[Array] = []
        lengths = []
        for constraints in (every := chain.constraints.values()):
            rows, norms, _ = self._unit_rows(constraints)
            for row, norm, key in zip(rows, norms, _keys(rows), strict=True):
                slot = self._index.setdefault(key, len(self._index))
                if slot == len(units):
                    units.append(row.copy())
                    lengths.append(1.0)
                lengths[slot] = max(lengths[slot], norm)  # so that no row has less than MARGIN
        self._length = np.array(lengths)
        self.directions = (
            np.reshape(units, (len(units), len(u_scale) + chain.auxiliaries)) * self._length[:, None]
        )
        self._sorted = {constraints.target: self._by_direction(constraints) for constraints in every}

    def bounds(self, admissible: Admissible, out: Array | None = None) -> Array:
        constraints = admissible.constraints
        if (found := self._sorted.get(constraints.target)) is None:  # from another copy of the design
            found = self._sorted[constraints.target] = self._by_direction(constraints)
        starts, offset, slope, source, factor = found
        bounds = offset - slope.dot(admissible.position.drift)
        if admissible.shift is not None and len(admissible.shift):
            bounds += admissible.shift[source] * factor
        return np.minimum.reduceat(bounds, starts, 0, None, out)

    def _unit_rows(self, constraints: TargetConstraints) -> tuple[Array, Array, np.ndarray]:
        """The rows of U and of the target that the inputs move, their lengths, and their numbers."""
        rows = np.vstack([self._U.rows, constraints.scaled.rows])
        rows[:, : len(self._u_scale)] *= self._u_scale
        norms = np.linalg.norm(rows, axis=1)
        kept = np.flatnonzero(norms > _IMMOVABLE)
        return rows[kept] / norms[kept, None], norms[kept], kept

    def _by_direction(self, constraints: TargetConstraints) -> tuple[np.ndarray, ...]:
        """A target's rows sorted by direction, with an open row for each direction that it lacks."""
        U, scaled, length = self._U, constraints.scaled, self._length
        rows, norms, kept = self._unit_rows(constraints)
        slots = np.array([self._index.get(key, -1) for key in _keys(rows)], dtype=int)
        kept, factor, slots = kept[slots >= 0], (length[slots] / norms)[slots >= 0], slots[slots >= 0]
        on_u = np.vstack([U.rows, scaled.rows])[kept, : len(self._u_scale)]
        offset = (np.concatenate([U.offset, scaled.offset])[kept] - on_u @ self._u_middle) * factor
        slope = np.vstack([U.slope, scaled.slope])[kept] * factor[:, None]
        source = np.pad(np.flatnonzero(scaled.kept), (len(U.offset), 0))[kept]
        factor = factor * np.pad(scaled.weight, (len(U.offset), 0))[kept]

        lacking = np.setdiff1d(np.arange(len(length)), slots)
        slots = np.concatenate([slots, lacking])
        order, more = np.argsort(slots, kind="stable"), (0, len(lacking))
        parts = (
            np.pad(offset, more, constant_values=NO_BOUND),
            np.pad(slope, (more, (0, 0))),
            np.pad(source, more),
            np.pad(factor, more),
        )
        return np.searchsorted(slots[order], np.arange(len(length))), *(part[order] for part in parts)


def _keys(rows: Array) -> list[bytes]:
    return [row.tobytes() for row in rows.round(_PARALLEL) + 0.0]
