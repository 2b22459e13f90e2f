"""The hidden states of a plant, from no past."""

from contextlib import suppress

import daqp
import numpy as np

from online.design.model import LinearModel
from online.design.region import Array
from online.design.scales import input_scale, middle, state_scale

TIE_BREAK = 1e-11  # on inputs of order one: among those that hold y equally well, the least
_EXACT = 1e-12


def at_rest(plant: LinearModel, y: Array, d: Array) -> Array:
    """The whole state if y and d had always held, with the input in U that best explains that."""
    m = plant.measured
    if m == len(plant.A):
        return y
    correction = np.hstack([-plant.gain[m:], np.eye(len(plant.A) - m)])
    settle = np.linalg.solve(np.eye(len(correction)) - plant.forgetting, correction)
    free = plant.A[:, :m] @ y + plant.E @ d + plant.G @ middle(plant.disturbance) + plant.c
    free[:m] -= y
    # Under a constant u the hidden states are settle · (free + B u), and y is off by miss · the same.
    miss = np.eye(m, len(plant.A)) + plant.A[:m, m:] @ settle
    u = np.linalg.lstsq(miss @ plant.B, -miss @ free)[0].astype(float)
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
    hessian = M.T @ M + TIE_BREAK * np.eye(len(unit))
    with suppress(Exception):  # no fault of the solver's may cost the plant its input
        v, _, flag, _ = daqp.solve(hessian, -M.T @ r, rows, bounds, primal_tol=_EXACT, eps_prox=0)
        if flag > 0 and np.isfinite(v).all():
            return np.clip(origin + unit * v, *plant.inputs.extent)
    return np.clip(unlimited, *plant.inputs.extent)
