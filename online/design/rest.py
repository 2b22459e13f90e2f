"""The hidden states of a plant, from no past or from a history."""

import daqp
import numpy as np

from online.design.model import LinearModel
from online.design.region import Array
from online.design.scales import input_scale, middle, state_scale

_TIE_BREAK = 1e-11  # on inputs of order one: among those that hold y equally well, the least
_EXACT = 1e-12
_EARLY = 1000  # rows of a history that are asked about its start
_UNSEEN = 1e-6  # a direction that shows this much less than another is left at rest


def at_rest(plant: LinearModel, y: Array, d: Array) -> Array:
    """The whole state if y and d had always held, with the input in U that best explains that."""
    m = plant.measured
    if m == len(plant.A):
        return y
    correction = np.hstack([-plant.gain[m:], np.eye(len(plant.A) - m)])
    settle = np.linalg.solve(np.eye(len(correction)) - plant.forgetting, correction)
    free = plant.A[:, :m] @ y + plant.E @ d + plant.G @ plant.disturbance.extent.mean(axis=0) + plant.c
    free[:m] -= y
    # Under a constant u the hidden states are settle · (free + B u), and y is off by miss · the same.
    miss = np.eye(m, len(plant.A)) + plant.A[:m, m:] @ settle
    u = np.linalg.lstsq(miss @ plant.B, -miss @ free)[0]
    if not plant.inputs.contains(u):
        u = _best_in_U(plant, miss @ plant.B, -miss @ free, u)
    return np.concatenate([y, settle @ (free + plant.B @ u)])


def _best_in_U(plant: LinearModel, gain: Array, wanted: Array, unlimited: Array) -> Array:
    """The u in U that brings gain · u closest to `wanted`."""
    unit, (F, f) = input_scale(plant), plant.inputs.rows
    origin = np.clip(0.0, *plant.inputs.extent) if not len(plant.inputs.h) else middle(plant.inputs)
    weight = 1 / state_scale(plant)[: plant.measured]
    M, r = weight[:, None] * gain * unit, weight * (wanted - gain @ origin)
    size = np.linalg.norm(M) or 1.0
    M, r = M / size, r / size
    length = np.linalg.norm(F * unit, axis=1)
    rows, bounds = F * unit / length[:, None], (f - F @ origin) / length
    hessian = M.T @ M + _TIE_BREAK * np.eye(len(unit))
    v, _, flag, _ = daqp.solve(hessian, -M.T @ r, rows, bounds, primal_tol=_EXACT, eps_prox=0)
    solved = flag > 0 and np.isfinite(v).all()
    return np.clip(origin + unit * v if solved else unlimited, *plant.inputs.extent)


def observed(plant: LinearModel, y: Array, u: Array, d: Array) -> tuple[Array, Array]:
    """The whole state at each row of an unbroken history, and the error in predicting each later y.

    The hidden states start at rest, and then from wherever explains the history best.
    """
    m, L, F = plant.measured, plant.gain[plant.measured :], plant.forgetting
    driven = y[:-1] @ plant.A[:, :m].T + u[: len(y) - 1] @ plant.B.T + d[: len(y) - 1] @ plant.E.T + plant.c
    left = y[1:] - driven[:, :m]
    hidden = _filtered(F, np.vstack([at_rest(plant, y[0], d[0])[m:], driven[:, m:] + left @ L.T]))
    seen = plant.A[:m, m:]
    if len(plant.traces) and len(left):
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
