"""The terminal cost: the cost of all the steps after the horizon, if no bound were in the way."""

import logging
import warnings
from dataclasses import replace

import numpy as np
from scipy.linalg import LinAlgWarning, solve_discrete_are, solve_discrete_lyapunov

from online.design import Cost
from online.design.plant import Array, Plant
from online.design.scales import input_scale, state_scale
from precompute.errors import ProblemError

logger = logging.getLogger(__name__)

_LEAST_INPUT_WEIGHT = 1e-10  # of the largest weight: it makes the best input unique
_DISCOUNTS = (1.0, 1 - 1e-6, 1 - 1e-4)  # a mode that neither decays nor costs needs one below 1
_MARGINAL = 1e-7  # an eigenvalue this near to the unit circle is on it
_SLUGGISH = 2.0  # times the least cost, from a typical start: a stable loop that costs more is mentioned


def with_terminal(cost: Cost, plant: Plant, horizon: int, choice: str | None) -> Cost:
    """The cost with the terminal cost that `choice` names. With none, it is added where the loop needs it."""
    if cost.terminal is not None or choice == "none" or not (weights := _weights(cost, plant)).any():
        return cost
    if choice is None and cost.price_level is not None:  # its one weight only calms the inputs
        return cost
    x_unit, u_unit, n = state_scale(plant), input_scale(plant), len(plant.A)
    movable = plant.inputs.extent[0] < plant.inputs.extent[1]
    AB = np.hstack([plant.A * x_unit, plant.B * u_unit * movable]) / x_unit[:, None]
    unit = np.concatenate([x_unit, u_unit])
    weights = weights * np.outer(unit, unit)
    size = np.abs(weights).max()
    weights = weights / size + np.diag(_LEAST_INPUT_WEIGHT * (np.arange(len(unit)) >= n))

    found = _cost_to_go(AB, weights)
    if choice is None and (found is None or not _is_needed(AB, weights, horizon, *found[:2])):
        return cost
    if found is None:
        raise ProblemError(
            '[cost] terminal is "riccati", but the Riccati equation has no solution that steadies the plant. '
            'Give each state a weight in Q and each input one in R, or set terminal to "none" or a matrix.'
        )
    P, K, discount = found
    loop = discount * (AB[:, :n] + AB[:, n:] @ K)
    # The gradient p at x = 0 solves p = q + Kᵀ r + loopᵀ (2 P push + p), for linear costs qᵀ x + rᵀ u.
    slope = np.linalg.solve(np.eye(n) - loop.T, np.hstack([np.eye(n), K.T, 2 * size * loop.T @ P]))
    slope = slope * np.concatenate([x_unit, u_unit, 1 / x_unit]) / x_unit[:, None]
    return replace(cost, terminal=size * P / np.outer(x_unit, x_unit), terminal_slope=slope)


def _is_needed(AB: Array, weights: Array, horizon: int, P: Array, K: Array) -> bool:
    """Whether the cost to go P, with its gain K, steadies a loop that is unstable without. It says so."""
    short = _finite_gain(AB, weights, horizon)
    growth, without = _growth(AB, short), f"With a horizon of {horizon} and no terminal cost the loop"
    if growth < 1 - _MARGINAL:
        closed = np.vstack([np.eye(len(P)), short])
        with warnings.catch_warnings(action="ignore"):
            paid = np.trace(solve_discrete_lyapunov((AB @ closed).T, closed.T @ weights @ closed))
        if paid > _SLUGGISH * max(np.trace(P), _MARGINAL):
            logger.info(
                f"{without} is slow to settle, at {paid / np.trace(P):.3g} times the least cost. "
                'Add terminal = "riccati" under [cost].'
            )
        return False
    if _growth(AB, K) > growth - _MARGINAL:
        return False
    logger.warning(
        f'{without} would be unstable, so terminal = "riccati" was added. '
        'Write that under [cost], or "none" to go without.'
    )
    return True


def _weights(cost: Cost, plant: Plant) -> Array:
    """The quadratic part of a step's cost, as a matrix on (x, u)."""
    n, m = plant.B.shape
    weights = np.block([[cost.Q, np.zeros((n, m))], [np.zeros((m, n)), cost.R]])
    if cost.S is not None and plant.previous is not None:
        change = np.eye(m, n + m, n) - np.eye(m, n + m, plant.previous)
        weights += change.T @ cost.S @ change
    return weights


def _back_up(AB: Array, weights: Array, P: Array) -> tuple[Array, Array]:
    """The cost to go and the best gain one step before the cost to go is P."""
    total, n = weights + AB.T @ P @ AB, len(P)
    K = -np.asarray(np.linalg.lstsq(total[n:, n:], total[n:, :n])[0], dtype=float)
    closed = np.vstack([np.eye(n), K])
    return closed.T @ total @ closed, K


def _finite_gain(AB: Array, weights: Array, horizon: int) -> Array:
    """The policy's gain with no terminal cost, away from the bounds."""
    P = np.zeros((len(AB), len(AB)))
    for _ in range(horizon):
        P, K = _back_up(AB, weights, P)
    return K


def _cost_to_go(AB: Array, weights: Array) -> tuple[Array, Array, float] | None:
    """The stabilising solution of the Riccati equation, its gain, and the discount that it took."""
    n = len(AB)
    for discount in _DISCOUNTS:
        shrunk = np.sqrt(discount) * AB
        try:
            with warnings.catch_warnings(action="ignore", category=LinAlgWarning):
                P = solve_discrete_are(
                    shrunk[:, :n], shrunk[:, n:], weights[:n, :n], weights[n:, n:], s=weights[:n, n:]
                )
            again, K = _back_up(shrunk, weights, P)
        except ValueError:  # LinAlgError is one
            continue
        solved = np.abs(again - P).max() <= 1e-6 * max(np.abs(P).max(), 1)
        if solved and _growth(shrunk, K) < 1 - _MARGINAL:
            values, vectors = np.linalg.eigh(P)
            return vectors * np.maximum(values, 0) @ vectors.T, K, discount
    return None


def _growth(AB: Array, K: Array) -> float:
    return float(np.abs(np.linalg.eigvals(AB @ np.vstack([np.eye(len(AB)), K]))).max())
