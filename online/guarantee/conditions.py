"""The conditions of Theorem 1, and the words for each way in which one can fail."""

import numpy as np

from online.design.plant import Array, Plant, Region
from online.design.scales import middle, radius, state_scale
from online.solvers.nearest import nearest_point

OUTSIDE_W = (
    "no disturbance in W explains the state. Check for a missed sample, a faulty sensor or an input that "
    "was not applied, or widen [disturbance]"
)
OVERDRAWN = "there have been more violations than the bound allows. They will be paid back"
OUTSIDE_SETS = (
    "the state lies outside the certified sets, and the inputs now steer it back. Start well inside the "
    "bounds, and let [disturbance] cover all that can happen"
)
IN_DOUBT = "after missed samples, no input is sure to keep the state in the certified sets. Check the sensors"
LONG_GAP = "too many samples in a row were missed to know the state. Check the sensors"
UNSETTLED = "after a long gap the hidden states are only guessed. The next measurements will settle them"
HARD_IN_DOUBT = "a hard limit may have been crossed while samples were missed. Check the sensors"

_ROUNDING = 1e-8  # of a state's scale: above the rounding of a prediction, below the room in the sets
_INDEPENDENT = 1e-6  # of the largest: columns of G that span less than this are not told apart


def outside_D(plant: Plant, d: Array) -> str:
    culprit = _culprit(plant.known, d)
    return f"a known signal lies outside its bounds ({culprit}). Check its sensor, or widen [known]"


def outside_hard(plant: Plant, x: Array, first: bool) -> str:
    culprit = _culprit(plant.hard, x)
    if first:
        return f"the first state lies outside the hard limits ({culprit}). Start inside them"
    return f"a hard limit is crossed ({culprit})"


def taken_back(row: int) -> str:
    when = "this step" if row == 0 else f"the step {row} ahead"
    return f"the bounds of {when} are narrower than an earlier step promised. Give only rows that will stand"


def _culprit(region: Region, z: Array) -> str:
    for name, lower, value, upper in zip(region.names, region.lower, z, region.upper, strict=False):
        if not lower <= value <= upper:
            return f"{name} is {value:.10g}, {f'below {lower:g}' if value < lower else f'above {upper:g}'}"
    return "a row of H"


class DisturbanceTest:
    """Tells whether the error in a prediction of y lies in G W, to rounding.

    The least-squares w mostly settles it. Where that w lies outside W and another may serve, one is sought.
    """

    def __init__(self, plant: Plant) -> None:
        m, centre, half = plant.measured, middle(plant.disturbance), radius(plant.disturbance)
        F, f = plant.disturbance.rows
        self._scale, self._shift = state_scale(plant)[:m], plant.G[:m] @ centre
        self._G = plant.G[:m] * half / self._scale[:, None]
        self._F, self._f = F * half, f - F @ centre
        self.unique = np.linalg.matrix_rank(self._G, rtol=_INDEPENDENT) == np.count_nonzero(half)
        inverse = np.linalg.pinv(self._G, rtol=_INDEPENDENT)
        left_over = np.eye(m) - self._G @ inverse
        left_over = left_over[np.abs(left_over).max(axis=1) > _ROUNDING]
        in_W = self._F @ inverse
        self.rows = np.vstack([in_W, left_over, -left_over]) / self._scale
        exact = np.concatenate([self._f, np.zeros(2 * len(left_over))]) + self.rows @ self._shift
        # A w this far past W moves no state by more than rounding. Rounding moves none past `outer`.
        past = np.abs(self._F).sum(axis=1) / (np.abs(self._G).sum(axis=1).max() or 1.0)
        self.bounds = exact + _ROUNDING * np.concatenate([past, np.ones(2 * len(left_over))])
        self.outer = np.maximum(self.bounds, exact + _ROUNDING * np.abs(self.rows) @ self._scale)

    def __call__(self, error: Array, spread: Array | None = None, corners: Array | None = None) -> bool:
        """The error may also hold `spread` · s for an s in [−1, 1], and any mix of the rows of `corners`."""
        heights = self.rows.dot(error if corners is None else error - corners.mean(axis=0))
        if (heights <= self.bounds).all():
            return True
        if corners is not None and ((error - corners) @ self.rows.T <= self.bounds).all(axis=1).any():
            return True
        if self.unique and spread is None and corners is None and (heights > self.outer).any():
            return False
        effects, rows, bounds = [self._G], [self._F], [self._f]
        if spread is not None:
            effects.append(spread / self._scale[:, None])
            rows.append(np.vstack([np.eye(spread.shape[1]), -np.eye(spread.shape[1])]))
            bounds.append(np.ones(2 * spread.shape[1]))
        if corners is not None:
            error, others = error - corners[0], len(corners) - 1
            effects.append(((corners[1:] - corners[0]) / self._scale).T)
            rows.append(np.vstack([np.ones(others), -np.eye(others)]))
            bounds.append(np.eye(others + 1)[0])
        effect, wanted = np.hstack(effects), (error - self._shift) / self._scale
        before = np.cumsum([0] + [part.shape[1] for part in rows])
        padded = [
            np.pad(part, ((0, 0), (i, before[-1] - i - part.shape[1])))
            for part, i in zip(rows, before, strict=False)
        ]
        limits = np.concatenate([*bounds, wanted + _ROUNDING, _ROUNDING - wanted])
        return nearest_point(np.vstack([*padded, effect, -effect]), limits) is not None


def explained(plant: Plant, errors: Array, signals: Array | None = None) -> np.ndarray:
    """For each row of `errors`, whether it lies in G W, give or take the model's error at its (x, u)."""
    test, errors = DisturbanceTest(plant), errors[:, : plant.measured]
    if plant.A_corners is None or signals is None:
        inside = (errors @ test.rows.T <= test.bounds).all(axis=1)
        inside[~inside] = [test(error) for error in errors[~inside]]
        return inside
    off = (np.concatenate(plant.models, axis=2) - np.hstack([plant.A, plant.B]))[:, : plant.measured]
    return np.array([test(error, None, off @ z) for error, z in zip(errors, signals, strict=True)])
