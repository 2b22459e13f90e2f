"""The nominal part of the policy, condensed once: a cost and rows in the planned inputs alone.

The variables v are u_0 … u_{N−1}, each measured from the middle of U in its natural unit, and then
the ξ of the admissible set. The nominal disturbance is the midpoint of the estimated box.
"""

import numpy as np

from online.design import Design
from online.errors import InputError
from online.limits import MAX_QP_ENTRIES
from online.plant import Array
from online.policy.program import NO_BOUND
from online.policy.weights import slack_weights, typical_cost
from online.scales import input_scale, middle, state_scale
from online.situation import Situation


class Prediction:
    """min ½ vᵀ P v + qᵀ v + Σ λ σ²  subject to  G v ≤ g + σ, before any tightening.

    The rows of G are those of X at steps 1 … N, which alone have a slack σ, then those of U at
    steps 1 … N − 1. Rows and cost are scaled to order 1. `terms` gives q and g.
    """

    def __init__(self, design: Design) -> None:
        plant, cost = design.plant, design.cost
        self._design, self.steps = design, design.settings.horizon
        N, (n, m) = self.steps, plant.B.shape
        self.u_middle, self.u_scale = middle(plant.inputs), input_scale(plant)
        self.cost_unit = typical_cost(design)
        self.state_rows, _, self._row_scale = _unit_rows(*plant.states.rows, state_scale(plant))
        self.input_rows, input_bounds, _ = _unit_rows(*plant.inputs.rows, self.u_scale)
        self._check_size()
        self.weights = np.tile(slack_weights(design) * self._row_scale**2 / self.cost_unit, N)

        powers = [np.eye(n)]
        for _ in range(N):
            powers.append(plant.A @ powers[-1])
        self.powers = np.array(powers)
        self._from_v = self._response(plant.B * self.u_scale)
        held = np.column_stack([plant.G / 2, plant.G / 2, plant.c + plant.B @ self.u_middle])
        # The free response x_1 … x_N is linear in θ = (x, w_lower, w_upper, 1, known).
        parts = [self.powers[1:], np.cumsum(self.powers[:-1] @ held, axis=0), self._response(plant.E)]
        self._free = np.concatenate(parts, axis=2)

        weighted = 2 * cost.Q @ self._from_v / self.cost_unit
        weighted[-1] = 0  # x_N has no stage cost
        self._gradient = weighted.reshape(N * n, N * m).T
        R = 2 * cost.R / self.cost_unit
        self.P = self._gradient @ self._from_v.reshape(N * n, N * m)
        self.P += np.kron(np.eye(N), R * np.outer(self.u_scale, self.u_scale))
        later_inputs = np.kron(np.eye(N)[1:], self.input_rows * self.u_scale)
        self.G = np.vstack([(self.state_rows @ self._from_v).reshape(-1, N * m), later_inputs])

        width = self._free.shape[2]
        self._map = np.vstack([
            self._gradient @ self._free.reshape(N * n, width),
            -(self.state_rows @ self._free).reshape(-1, width),
            np.zeros((len(later_inputs), width)),
        ])  # fmt: skip
        self._constant = np.concatenate([
            np.tile(self.u_scale * (R @ self.u_middle), N),
            np.zeros(len(self.weights)),
            np.tile(input_bounds - self.input_rows @ self.u_middle, N - 1),
        ])  # fmt: skip
        self._general_bounds = np.tile(plant.states.h[np.isfinite(plant.states.h)], (N, 1))
        self._outlook: tuple[Array | None, ...] = (None,) * 4

    def terms(self, situation: Situation) -> Array:
        """q and then g, in one new array."""
        s = situation
        reference, price, lower, upper = self._outlook
        if not (s.reference is reference and s.price is price and s.lower is lower and s.upper is upper):
            self._read_outlook(s)
        return self._map.dot(self._theta(s)) + self._offset

    def stage_costs(self, situation: Situation, v: Array) -> float:
        """The sum of the stage costs along the nominal plan v, in the user's units."""
        cost, s = self._design.cost, situation
        x = np.vstack([s.x, self._free @ self._theta(s) + self._from_v @ v])[:-1] - s.reference[:-1]
        u = self.u_middle + self.u_scale * v.reshape(self.steps, -1)
        return float(np.sum(x @ cost.Q * x) + np.sum(u @ cost.R * u) + np.sum(s.price * u))

    def _theta(self, s: Situation) -> Array:
        return np.concatenate((s.x, s.w_lower, s.w_upper, _ONE, s.known.ravel()))

    def _read_outlook(self, s: Situation) -> None:
        """The part of q and g that comes from the reference, the prices and the bounds in force."""
        states = self._design.plant.states
        sides = [s.upper[1:, np.isfinite(states.upper)], -s.lower[1:, np.isfinite(states.lower)]]
        bounds = np.minimum(np.hstack([*sides, self._general_bounds]) / self._row_scale, NO_BOUND)
        q = (s.price * self.u_scale).ravel() / self.cost_unit - self._gradient @ s.reference[1:].ravel()
        self._offset = self._constant.copy()
        self._offset[: q.size + bounds.size] += np.concatenate([q, bounds.ravel()])
        self._outlook = s.reference, s.price, s.lower, s.upper

    def _response(self, matrix: Array) -> Array:
        """(N, n, N · columns): how x_1 … x_N follow a signal that enters through `matrix`."""
        N, (n, columns) = self.steps, matrix.shape
        response, impulse = np.zeros((N, n, N, columns)), self.powers[:-1] @ matrix
        for j in range(N):
            response[j:, :, j] = impulse[: N - j]
        return response.reshape(N, n, N * columns)

    def _check_size(self) -> None:
        plant, N = self._design.plant, self.steps
        rows = max(len(self.state_rows) + len(self.input_rows), plant.states.size)
        if N**2 * rows * (plant.inputs.size + plant.known.size) > MAX_QP_ENTRIES:
            most = int((MAX_QP_ENTRIES / (rows * (plant.inputs.size + plant.known.size))) ** 0.5)
            raise InputError(f"horizon is {N}, too long for a plant of this size. The limit here is {most}.")


_ONE = np.ones(1)


def _unit_rows(F: Array, f: Array, scale: Array) -> tuple[Array, Array, Array]:
    """F z ≤ f with each row divided by its range, and those ranges."""
    ranges = np.abs(F) @ scale
    ranges = np.where(ranges > 0, ranges, 1.0)
    return F / ranges[:, None], f / ranges, ranges
