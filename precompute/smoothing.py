"""The hidden states along a log, as the controller would have kept them from a good start."""

import numpy as np

from online.design.plant import Array, Plant
from online.design.scales import middle, state_scale

_EARLY = 1000  # rows of a history that are asked about its start
_UNSEEN = 1e-6  # a direction that shows this much less than another is left at rest


def observability_index(plant: Plant) -> int:
    """How many readings tell all that any number can of where the hidden states started."""
    m, rank = plant.measured, 0
    traces = [plant.A[:m, m:]]
    while len(plant.forgetting):
        stacked = np.vstack(traces)
        size = np.abs(stacked).max(axis=0)
        rank, before = np.linalg.matrix_rank(stacked / np.where(size > 0, size, 1.0)), rank
        if rank == before:
            break
        traces.append(traces[-1] @ plant.forgetting)
    return len(traces) - 1


def observed(plant: Plant, y: Array, u: Array, d: Array) -> tuple[Array, Array]:
    """The whole state at each row of an unbroken history, and the error in predicting each later y.

    The hidden states start at rest, and then from wherever explains the history best.
    """
    m, L, F = plant.measured, plant.gain[plant.measured :], plant.forgetting
    driven = y[:-1] @ plant.A[:, :m].T + u[: len(y) - 1] @ plant.B.T + d[: len(y) - 1] @ plant.E.T + plant.c
    left = y[1:] - driven[:, :m]
    hidden = _filtered(F, np.vstack([plant.at_rest(y[0], d[0])[m:], driven[:, m:] + left @ L.T]))
    seen = plant.A[:m, m:]
    if observability_index(plant) and len(left):
        unit, early = state_scale(plant), min(len(left), _EARLY)
        powers = _filtered(F, np.pad(np.diag(unit[m:])[None], ((0, early - 1), (0, 0), (0, 0))))
        effect = (seen / unit[:m, None] @ powers.swapaxes(1, 2)).reshape(-1, len(F))
        errors = left[:early] - hidden[:early] @ seen.T - plant.G[:m] @ middle(plant.disturbance)
        move = unit[m:] * np.linalg.lstsq(effect, (errors / unit[:m]).ravel(), rcond=_UNSEEN)[0]
        hidden += _filtered(F, np.pad(move[None], ((0, len(left)), (0, 0))))
    return np.hstack([y, hidden]), left - hidden[:-1] @ seen.T


def _filtered(F: Array, pushes: Array) -> Array:
    """z_t = F z_{t−1} + pushes_t from z_0 = pushes_0, by doubling the span that each row has summed."""
    z, power, span = pushes.copy(), F, 1
    while span < len(z) and power.any():
        z[span:] += z[:-span] @ power.T
        power, span = power @ power, 2 * span
    return z
