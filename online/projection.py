"""Moving an input into the admissible set, or as close to it as U allows."""

import numpy as np

from online.admissible import Admissible
from online.errors import DadMpcError
from online.nearest import nearest_point
from online.plant import Array
from online.scales import input_scale, middle

_LIGHT = 1e-3  # the weight of a distance that only settles ties
_FAR = 1e3  # in natural units: a larger miss is treated as this one, which keeps the input's effect visible
_VERY_FAR = 1e6  # likewise for a wanted input


class Projector:
    """Least-distance problems on an admissible set, with inputs measured in their natural units."""

    def __init__(self, admissible: Admissible) -> None:
        self._admissible = admissible
        self._scale = input_scale(admissible.plant)
        self._middle = middle(admissible.plant.inputs)
        found = self._solve(self._middle, None)
        if found is None or not admissible.in_U(found):
            raise DadMpcError("The rows H and h under [inputs] leave no room for an input. Widen them.")
        self.anchor = found  # an input in U

    def project(self, wanted: Array) -> Array | None:
        """The admissible input nearest to `wanted`, checked. None if there is none."""
        admissible = self._admissible
        away = np.clip(wanted, -1e100, 1e100) - self._middle
        u = self._middle + away / max(1.0, np.abs(away / self._scale).max() / _VERY_FAR)
        for weight in (_LIGHT, 1.0, 1.0):  # a later pass starts near the answer, and is more accurate
            found = self._solve(u, admissible.level, weight)
            if found is not None and admissible.check(found, admissible.predict(found)):
                return found
            if found is None and (weight != _LIGHT or not admissible.auxiliaries):
                break
            u = u if found is None else found
        return None

    def closest(self, wanted: Array) -> Array:
        """The input in U that comes closest to being admissible.

        It lands in the smallest set within reach, from where the chain leads back in at most n_s
        steps. With no set in reach, it misses the largest by the least.
        """
        admissible = self._admissible
        wanted = admissible.clip(np.clip(wanted, *(self._middle + np.outer([-_FAR, _FAR], self._scale))))
        inside, approach = None, admissible.top
        for level in range(admissible.level + 1, admissible.top + 1):
            if self._solve(wanted, level, 1.0) is not None:
                inside, approach = level, admissible.level
                break
        for u in (self._approach(wanted, inside, approach), self._solve(wanted, inside, 1.0)):
            if u is not None and admissible.in_U(u):
                return u
        return self.anchor.copy()

    def _solve(self, wanted: Array, level: int | None, weight: float = _LIGHT) -> Array | None:
        """min ‖u − wanted‖² + weight² ‖ξ‖² over U, landing in T_level unless that is None."""
        on_u, on_xi, bounds = self._rows(wanted, level)
        y = nearest_point(np.hstack([on_u, on_xi / weight]), bounds)
        if y is None:
            return None
        self._admissible.witness = y[len(wanted) :] / weight
        return self._admissible.clip(wanted + self._scale * y[: len(wanted)])

    def _approach(self, wanted: Array, level: int | None, target: int) -> Array | None:
        """Over the same inputs, the one whose worst miss of a row of T_target is least."""
        on_u, on_xi, bounds = self._rows(wanted, level)
        aim, inputs = self._admissible.aim(target), len(wanted)
        movable = np.abs(aim.rows).max(axis=1, initial=0) > 0
        rows = aim.rows[movable]
        misses = rows[:, :inputs] @ wanted - aim.bounds(self._admissible.drift)[movable]
        misses -= max(0.0, misses.max(initial=0) - _FAR)
        hard = np.hstack([on_u, on_xi, np.zeros_like(on_xi), np.zeros((len(bounds), 1))])
        own_xi = rows[:, inputs:]
        soft = np.hstack(
            [rows[:, :inputs] * self._scale, 0 * own_xi, own_xi, np.full((len(rows), 1), -_LIGHT)]
        )
        y = nearest_point(np.vstack([hard, soft]) / _LIGHT, np.concatenate([bounds, -misses]))
        return None if y is None else self._admissible.clip(wanted + self._scale * y[:inputs] / _LIGHT)

    def _rows(self, wanted: Array, level: int | None) -> tuple[Array, Array, Array]:
        """The rows of U and T_level on the scaled move from `wanted` and on ξ, and their bounds."""
        admissible, inputs = self._admissible, len(wanted)
        aims = [admissible.within_U] + ([] if level is None else [admissible.aim(level)])
        rows = np.vstack([aim.rows for aim in aims])
        bounds = np.concatenate([aim.bounds(admissible.drift) for aim in aims])
        return rows[:, :inputs] * self._scale, rows[:, inputs:], bounds - rows[:, :inputs] @ wanted
