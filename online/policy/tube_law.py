"""A linear law for the tube of `guarantee/tube.py`, and how soon it protects. A poor one does so later."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import product

import numpy as np

from online.design import Design, Sets, Target
from online.design.plant import Array, Plant
from online.design.scales import input_scale, middle, state_scale
from online.design.setback import unpacked
from online.guarantee.estimate import MODERATE, NEGLIGIBLE, Prediction, StateEstimator
from online.guarantee.tube import MOST_SHARE, Law, Tightener, Tube, worthwhile
from online.solvers.program import Program

_FEEDBACK_SHARES = (1.0, 0.5, 0.2, 0.05, 0.0)  # of the design's feedback
_ENOUGH = MODERATE / MOST_SHARE  # a larger tolerance brings protection no sooner
_PULL = 1e-4  # towards the middle of U, which makes the search for a point of rest a quadratic program
_INSIDE = 1e-7  # of a row, for the solver's tolerance
_SMALL = 0.1  # of a width, and of the error from which a tube protects
_LONGEST_HISTORY = 10_000
_ROUNDS = 4  # of Dinkelbach's method for a ratio


def tube_for(design: Design, estimator: StateEstimator) -> Tube | None:
    """None where no error lasts past a reading, or where no law is found.

    Implicit sets bring their own law. An uncertain model has none, since a law would not be linear.
    """
    plant, sets = design.plant.as_read, design.sets
    if sets is None or not estimator.observed.any() or plant.A_corners is not None:
        return None
    return _tube(plant, sets, design.feedback.tobytes(), estimator.width.tobytes())


def history_needed(design: Design) -> int | None:
    """The rows of history after which the error is too small to delay protection. None if very many."""
    estimator = StateEstimator(plant := design.plant.as_read)
    if design.sets is None or not estimator.observed.any():
        return 0
    most = Tightener(design, estimator, tube_for(design, estimator)).most
    small, y, d = (
        max(min(most, 1) * _SMALL, NEGLIGIBLE),
        middle(plant.states)[: plant.measured],
        middle(plant.known),
    )
    prediction, predicted = Prediction(), plant.at_rest(y, d) - estimator.mean_push
    for rows in range(_LONGEST_HISTORY):  # the size of the error does not depend on the readings
        estimate = estimator.measure(prediction, y, d, promised=False)
        if estimate.error is None or estimator.shown(estimate.error) <= small:
            return rows
        prediction = Prediction(predicted, error=estimator.error_ahead(estimate))
    return None


@lru_cache(maxsize=4)  # a study makes many controllers for one design
def _tube(plant: Plant, sets: Sets, feedback: bytes, widths: bytes) -> Tube | None:
    width = np.frombuffer(widths)
    if sets.method == "implicit":
        targets, law = (
            [sets.targets[0]],
            Law(*(sets.witness[key] for key in ("law", "plan_from_w", "w_centre"))),
        )
    else:
        targets, K = [row[0] for row in unpacked(sets)], np.frombuffer(feedback).reshape(plant.B.T.shape)
        found: list[tuple[float, Law]] = []
        for share, offsets in product(_FEEDBACK_SHARES, (True, False)[: 1 + bool(plant.known.size)]):
            with suppress(Exception):  # a loop with no rest, or a solver that fails
                found += _laws(plant, targets, share * K, offsets, width)
        if not found:
            return None
        law = max(found, key=lambda each: each[0])[1]
    tube = Tube(plant, targets, law, width)
    return tube if tube.tolerance > 0 else None


def _laws(
    plant: Plant, targets: list[Target], K: Array, offsets: bool, width: Array
) -> Iterator[tuple[float, Law]]:
    """Laws u = K x + K_d d + k, each with the error from which it would protect.

    If K_d `offsets` the known signals, they leave the bounded states at rest where they are. The first k
    has the largest tolerance, and each next one a better ratio of that to its distance from the bounds.
    """
    unit, F = input_scale(plant) * (plant.inputs.lower < plant.inputs.upper), plant.inputs.rows[0]
    settles = np.linalg.inv(np.eye(len(plant.A)) - plant.A - plant.B @ K)
    bounded = (settles / state_scale(plant)[:, None])[plant.states.rows[0].any(axis=0)]
    K_d = -offsets * unit[:, None] * np.linalg.lstsq(bounded @ plant.B * unit, bounded @ plant.E)[0]
    d, w = middle(plant.known), middle(plant.disturbance)
    k = middle(plant.inputs) - K_d @ d - K @ plant.at_rest(middle(plant.states)[: plant.measured], d)
    law = Law(np.column_stack([K, K_d, k]), np.zeros((0, len(w))), w)
    tube = Tube(plant, targets, law, width)
    if not (np.isfinite(tube.spread).all() and np.isfinite(tube.slack).all()):  # the loop is unstable
        return

    # The variables are a change of k in natural units, and the tolerance over _ENOUGH.
    moves = settles @ plant.B * unit
    rows = tube.rows @ moves + np.pad(F * unit, ((len(tube.rows) - len(F), 0), (0, 0)))
    rows = np.column_stack([rows, tube.spread * _ENOUGH])
    size = np.linalg.norm(rows, axis=1).clip(min=np.finfo(float).tiny)
    program = Program(_PULL * np.eye(len(k) + 1), rows / size[:, None], np.full(len(rows), np.inf))
    (X, x), ratio = plant.states.rows, 0.0
    for _ in range(_ROUNDS):
        gain = np.append(ratio * X.sum(axis=0) @ moves, _ENOUGH)
        best = program.solve(-gain / np.abs(gain).max(), tube.slack / size - _INSIDE)
        if best is None or not best[-1] > 0:
            return
        rest, tolerance = tube.rest + moves @ best[:-1], _ENOUGH * best[-1]
        matrix = np.column_stack([K, K_d, k + unit * best[:-1]])
        yield worthwhile(plant, rest, tolerance, width), law._replace(matrix=matrix)
        ratio = tolerance / ((x - X @ rest).sum() or np.inf)
