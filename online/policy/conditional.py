"""The estimator "conditional": the size of the box follows the known signals.

The box for a step is centre ± score · scale(d), within W, where d is that step's known signals. The scale
is a product of one factor for each signal, read from a table with straight lines between its points.
"""

from collections.abc import Callable

import numpy as np

from online.design import Calibration
from online.design.plant import Array, Plant
from online.policy.situation import Situation

_POINTS = 9  # of each table, evenly spaced
_RARE = 0.01  # so much of the log lies beyond each end of a table, which is held there
_STIFFNESSES = (1e9, 1e3, 1e2, 1e1, 1e0)  # on a table's slopes, in rows of the log. The first makes it flat
_FOLDS = 4
_FLOOR = (
    0.02  # of the mean size, added to each: a sensor that often reads the same must not give a scale of 0
)
_ROUNDS, _DAMPING = 20, 0.7  # of Fisher scoring. Any table is sound, since the scores size it afterwards


class Conditional:
    """`scores` has a row for each conformal rank. The last stands for all of W."""

    def __init__(self, calibration: Calibration, plant: Plant) -> None:
        assert calibration.spans is not None
        assert calibration.factors is not None
        assert calibration.scores is not None
        self.centre, self.spans, self.factors = calibration.centre, calibration.spans, calibration.factors
        self.count = len(calibration.scores)
        self.scores = np.pad(calibration.scores, ((1, 1), (0, 0)), constant_values=((0, np.inf), (0, 0)))
        self._sides = np.multiply.outer([-1.0, 1.0], self.scores)[:, :, None]
        self._least, self._most = plant.disturbance.extent

    @staticmethod
    def learn(errors: Array, known: Array, trains: np.ndarray) -> dict[str, Array]:
        """The tables for residuals less their centre: factors from rows that train, scores from the rest."""
        seen, sizes = known[trains], np.abs(errors[trains])
        spans = np.quantile(seen, [_RARE, 1 - _RARE], axis=0)
        spans = np.where(spans[0] < spans[1], spans, [seen.min(axis=0), seen.max(axis=0)])
        spans[1] = np.where(spans[0] < spans[1], spans[1], spans[0] + np.maximum(np.abs(spans[0]), 1))
        usual = sizes.mean(axis=0)
        relative = np.divide(sizes, usual, out=np.ones_like(sizes), where=usual > 0) + _FLOOR
        nearness = 1 - np.abs(_places(spans, _POINTS, seen)[:, :, None] - np.arange(_POINTS))
        logarithms = _cross_validated(nearness.clip(0).reshape(len(seen), -1), relative)
        factors = np.exp(logarithms).reshape(known.shape[1], _POINTS, -1)
        scores = np.abs(errors[~trains]) / scale(spans, factors, known[~trains])
        return {"spans": spans, "factors": factors, "scores": np.sort(scores, axis=0)}

    def estimate(self, rank: int, known: Array) -> tuple[Array, Array, Array]:
        """The box for the first row of `known`; and the corners for each row, as (2, rows, n_w)."""
        boxes = self.centre + self._sides[:, rank] * scale(self.spans, self.factors, known)
        boxes = np.minimum(np.maximum(boxes, self._least), self._most)
        return boxes[0, 0], boxes[1, 0], boxes

    def margins(self, states: Array, rows: int) -> Callable[[Situation, Array], Array]:
        """A function from a situation to the margins for its boxes, one for each step of the horizon."""
        N, n_w = len(states), states.shape[2]
        by_corner = np.stack([np.minimum(states, 0), np.maximum(states, 0)]).transpose(1, 0, 3, 2)
        by_corner = by_corner.reshape(N * 2 * n_w, -1)
        age = np.arange(N)
        step = np.where(age <= age[:, None], age[:, None] - age, N)  # of the w that has each age at each step
        corners, of_inputs = np.zeros((N + 1, 2, n_w)), np.zeros(rows - N * states.shape[1])

        def refine(s: Situation, for_box: Array) -> Array:
            corners[:N] = np.swapaxes(s.w_detail, 0, 1) - (s.w_lower + s.w_upper) / 2
            return np.concatenate((corners[step].reshape(N, -1).dot(by_corner).ravel(), of_inputs))

        return refine


def scale(spans: Array, factors: Array, known: Array) -> Array:
    """The relative size of each component of w, for each row of known signals."""
    points, signal = factors.shape[1], np.arange(len(factors))
    places = _places(spans, points, known)
    left = np.minimum(places.astype(np.intp), points - 2)
    below = factors[signal, left]
    return (below + (places - left)[:, :, None] * (factors[signal, left + 1] - below)).prod(axis=1)


def _places(spans: Array, points: int, known: Array) -> Array:
    """Where each signal lies in its table, from 0 to points − 1."""
    return np.minimum(np.maximum((known - spans[0]) / (spans[1] - spans[0]), 0), 1) * (points - 1)


def _cross_validated(X: Array, sizes: Array) -> Array:
    """`_regression`, for each column at the stiffness that best predicts stretches that were left out."""
    fold = np.arange(len(X)) * _FOLDS // len(X)
    losses = np.zeros((len(_STIFFNESSES), sizes.shape[1]))
    for loss, stiffness in zip(losses, _STIFFNESSES, strict=True):
        for out in fold == np.arange(_FOLDS)[:, None]:
            predicted = X[out] @ _regression(X[~out], sizes[~out], stiffness)
            loss += (sizes[out] * np.exp(-predicted) + predicted).sum(axis=0)
    return np.choose(losses.argmin(axis=0), [_regression(X, sizes, each) for each in _STIFFNESSES])


def _regression(X: Array, sizes: Array, stiffness: float) -> Array:
    """β with mean sizes of exp(X β): a gamma regression, in which each row counts by its relative error."""
    slopes = np.kron(np.eye(X.shape[1] // _POINTS), np.diff(np.eye(_POINTS), axis=0))
    penalty = stiffness * slopes.T @ slopes + np.eye(X.shape[1]) / 100  # the second part shares out the level
    inverse, beta = np.linalg.inv(X.T @ X + penalty), np.zeros((X.shape[1], sizes.shape[1]))
    for _ in range(_ROUNDS):
        move = inverse @ (X.T @ (sizes * np.exp(-X @ beta) - 1) - penalty @ beta)
        beta += _DAMPING * move / np.maximum(np.abs(move).max(axis=0), 1)
    return beta
