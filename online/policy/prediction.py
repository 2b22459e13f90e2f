"""The nominal part of the policy, condensed once into a cost and rows in the planned inputs.

The variables v are u_0 … u_{N−1}, each measured from the middle of U in its natural unit. All the
rest is linear in θ = (x, w_lower, w_upper, 1, known, bias), the reference and the prices. The nominal w
is the midpoint of the box. With a `bias_gain`, the estimate of the steady error takes its place;
without, θ has no bias.
"""

import logging
from typing import NamedTuple

import numpy as np

from online.design import Design
from online.design.limits import MAX_QP_ENTRIES
from online.design.plant import Array, Plant
from online.design.scales import input_scale, middle, state_scale
from online.errors import InputError
from online.policy.situation import Plan, Situation, reconciled, usual_outlook
from online.policy.targets import Targets, bias_gain
from online.policy.weights import planned_limits, preferred_rows, slack_weights, typical_cost
from online.solvers.program import NO_BOUND

logger = logging.getLogger("online.policy")

_QUICK_SET_UP = 1.5e9  # rows × variables², which the solver's set-up gets through in a few seconds

_GROWTH = 30.0  # a plant that grows more than this over the horizon is predicted under feedback


class _Path(NamedTuple):
    """Signals along the plan, each a matrix on (v, θ) for each step."""

    x: Array  # x_0 … x_N
    u: Array  # u_0 … u_{N−1}
    push: Array  # x_{i+1} − A x_i − B u_i
    error: Array  # the steady error's part of each push
    one: Array


class Prediction:
    """min ½ vᵀ P v + qᵀ v + Σ weights · σ²  subject to  G v ≤ g + σ, before any tightening.

    The rows are `state_rows` at steps 1 … N: those of X, of the rates and the mixed limits, and last
    of the `preferred` bounds. `input_rows`, those of U, follow at steps 1 … N − 1. A row whose weight is
    infinite has no slack σ. Rows and cost are scaled to order 1.

        (q, g) = `by_theta` · θ + (the forecasts' `slope`, the `bounds` in force)
    """

    def __init__(self, design: Design) -> None:
        check_size(design.plant, design.settings.horizon)
        plant, N = design.plant, design.settings.horizon
        self._design, self.steps, self._targets = design, N, Targets(design)
        self.u_middle, self.u_scale = middle(plant.inputs), input_scale(plant)
        self.cost_unit = typical_cost(design)
        self.usual_bias = (plant.G @ middle(plant.disturbance))[: plant.measured if bias_gain(design) else 0]

        limit_rows, limits, limit_weights = planned_limits(design)
        preferred, preferred_weights = preferred_rows(design)
        state_rows, self.preferred = np.vstack([plant.states.rows[0], limit_rows, preferred]), len(preferred)
        self.state_rows, self.state_ranges = _unit_rows(state_rows, state_scale(plant))
        self.input_rows, self.input_ranges = _unit_rows(plant.inputs.rows[0], self.u_scale)
        self.input_bounds = np.tile(plant.inputs.rows[1] / self.input_ranges, N - 1)
        self.usual = usual = usual_outlook(design)
        self._steady = np.tile(np.concatenate([plant.states.h[np.isfinite(plant.states.h)], limits]), (N, 1))
        self._bounded = np.flatnonzero(np.isfinite(self._sides(*usual[3:5], *usual[6:])[0]))
        weights = (
            np.concatenate([slack_weights(design), limit_weights, preferred_weights]) * self.state_ranges**2
        )
        self.weights = np.pad(
            np.tile(weights / self.cost_unit, N), (0, len(self.input_bounds)), constant_values=np.inf
        )

        self._path = path = self._roll_out()
        size = N * plant.inputs.size
        gradient, *slopes = (part / self.cost_unit for part in self._gradient())
        self.by_reference, self.by_price, self.by_state_price = slopes
        self._tracks = self.by_reference.any()
        rows = np.concatenate([*(self.state_rows @ path.x[1:]), *(self.input_rows @ path.u[1:])])
        self.P, self.G = (gradient[:, :size] + gradient[:, :size].T) / 2, rows[:, :size]
        self.by_theta = np.vstack([gradient[:, size:], -rows[:, size:]])
        (n, n_w), width = plant.G.shape, self.by_theta.shape[1]
        self.half_width = (np.eye(n_w, width, n + n_w) - np.eye(n_w, width, n)) / 2  # of the box
        self.one = n + 2 * n_w  # the place of the 1 in θ
        self._theta = np.ones(width)
        x, w_lower, w_upper, _, known, bias = np.split(
            self._theta, np.cumsum([n, n_w, n_w, 1, N * plant.known.size])
        )
        last = None if plant.rate is None else x[plant.previous :][: len(plant.rate)]
        self._parts = (
            x,
            w_lower,
            w_upper,
            known.reshape(N, -1) if len(known) else None,
            bias if len(bias) else None,
            last,
        )

    def theta(self, s: Situation) -> Array:
        """θ, in an array that the next call writes over.

        With a rate, the last input in x counts as the nearest one within the bounds of U.
        """
        x, w_lower, w_upper, known, bias, last = self._parts
        x[...], w_lower[...], w_upper[...] = s.x, s.w_lower, s.w_upper
        if known is not None:
            known[...] = s.known
        if bias is not None:
            bias[...] = self.usual_bias if s.bias is None else s.bias
        if last is not None:
            U = self._design.plant.inputs
            np.minimum(np.maximum(last, U.lower), U.upper, out=last)
        return self._theta

    def slope(self, s: Situation) -> Array:
        """The part of q that comes from the reference and the prices."""
        price, state_price = self._prices(s)
        q = self.by_price.dot(price.ravel())
        if self._tracks:
            q += self.by_reference.dot(s.reference.ravel())
        if np.count_nonzero(state_price):
            q += self.by_state_price.dot(state_price.ravel())
        return q

    def _prices(self, s: Situation) -> tuple[Array, Array]:
        state_price = self.usual.state_price if s.state_price is None else s.state_price
        return self._design.cost.levelled(s.price, state_price, s.steady)

    def bounds(self, lower: Array, upper: Array, least: Array | None, most: Array | None) -> Array:
        """The part of g that comes from the bounds in force, and from the preferred ones."""
        sides = self._sides(lower, upper, least, most).take(self._bounded, axis=1)
        return np.concatenate((np.minimum(sides / self.state_ranges, NO_BOUND).ravel(), self.input_bounds))

    def _sides(self, lower: Array, upper: Array, least: Array | None, most: Array | None) -> Array:
        """A row a step."""
        sides = [upper[1:], -lower[1:], self._steady]
        if self.preferred:
            least = self.usual.preferred_lower if least is None else least
            most = self.usual.preferred_upper if most is None else most
            least, most = reconciled(lower, upper, least, most)
            sides += [most[1:], -least[1:]]
        return np.concatenate(sides, axis=1)

    def cost(self, s: Situation, y: Array) -> float:
        """The cost of the nominal plan with which y starts, without the slacks, in the user's units."""
        cost, point = self._design.cost, self._point(s, y)
        x, u, push, error, _ = (signal @ point for signal in self._path)
        price, state_price = self._prices(s)
        total = self._targets.stage_costs(x[:-1], u, s.reference[:-1], price, push, error)
        total += float(np.sum(state_price[:-1] * x[:-1, : state_price.shape[1]]))
        last = self._targets.input(s.reference[-1], push[-1], error[-1])
        slope = self._targets.slope(s.reference[-1], price[-1], last, push[-1], state_price[-1])
        e = x[-1] - s.reference[-1]
        total += float((slope if cost.terminal is None else cost.terminal @ e + slope) @ e)
        return total

    def plan(self, s: Situation, y: Array) -> Plan:
        """The nominal plan with which y starts, in the user's units."""
        point = self._point(s, y)
        return Plan((self._path.x @ point)[:, : self._design.plant.measured], self._path.u @ point)

    def _point(self, s: Situation, y: Array) -> Array:
        return np.concatenate([y[: len(self.P)], self.theta(s)])

    def _gradient(self) -> tuple[Array, ...]:
        """That of the cost in v, as matrices on (v, θ), on the reference's rows and on each price's."""
        plant, cost, targets = self._design.plant, self._design.cost, self._targets
        x, u, push, error, one = self._path
        (n, m), N = plant.B.shape, self.steps
        size, zero = N * m, np.zeros_like(x[0])

        def pulled(signal: Array, force: Array) -> Array:
            """Σ_i (∂ signal_i / ∂ v)ᵀ force_i."""
            return signal[:, :, :size].reshape(-1, size).T @ force.reshape(-1, force.shape[2])

        wanted = np.array([targets.input(zero, *signals, one) for signals in zip(push, error, strict=True)])
        gradient = pulled(x[:-1], 2 * cost.Q @ x[:-1]) + pulled(u, 2 * cost.R @ (u - wanted))
        if cost.S is not None:
            change = u - x[:-1, plant.previous :][:, :m]
            gradient += pulled(change, 2 * cost.S @ change)
        x_by_v, u_by_v = x[:, :, :size].transpose(2, 0, 1), u[:, :, :size].transpose(2, 0, 1)
        by_reference, by_price = np.zeros((size, N + 1, n)), u_by_v.copy()
        by_reference[:, :-1] = -2 * (x_by_v[:, :-1] @ cost.Q + u_by_v @ cost.R @ targets.by_reference)
        if cost.terminal is not None:
            end, none = x_by_v[:, -1], np.zeros((m + n, m + n))
            slope = targets.slope(zero, np.zeros_like(wanted[-1]), wanted[-1], push[-1])
            gradient += end @ (2 * cost.terminal @ x[-1] + slope)
            reference, price = np.split(np.eye(n + m), [n])
            slope = targets.slope(reference, price, targets.by_reference @ reference, none[:n])
            by_reference[:, -1] = end @ (slope[:, :n] - 2 * cost.terminal)
            by_price[:, -1] += end @ slope[:, n:]
        by_state_price = x_by_v[:, :, : plant.measured].copy()
        by_state_price[:, -1] = x_by_v[:, -1] @ targets.by_state_price
        return gradient, *(part.reshape(size, -1) for part in (by_reference, by_price, by_state_price))

    def _roll_out(self) -> _Path:
        """For an unstable plant the later inputs include feedback.

        That only changes the variables, and keeps P well conditioned.
        """
        plant, N = self._design.plant, self.steps
        (n, m), n_w, n_d = plant.B.shape, plant.disturbance.size, plant.known.size
        sizes = np.cumsum([N * m, n, n_w, n_w, 1, N * n_d, len(self.usual_bias)])
        v, start, w_lower, w_upper, one, known, bias = np.split(np.eye(sizes[-1]), sizes[:-1])
        unstable = np.abs(np.linalg.eigvals(plant.A)).max() > _GROWTH ** (1 / N)
        error = plant.gain[:, : len(bias)] @ bias
        held = (error if len(bias) else plant.G @ (w_lower + w_upper) / 2) + plant.c[:, None] * one
        push = plant.E @ known.reshape(N, n_d, sizes[-1]) + held
        x, u = [start], []
        for i in range(N):
            u.append(self.u_middle[:, None] * one + self.u_scale[:, None] * v[i * m : (i + 1) * m])
            if unstable and i:
                u[i] += self._design.feedback @ (x[i] - middle(plant.states)[:, None] * one)
            x.append(plant.A @ x[i] + plant.B @ u[i] + push[i])
        return _Path(np.array(x), np.array(u), push, np.broadcast_to(error, push.shape), one[0])


def _unit_rows(rows: Array, scale: Array) -> tuple[Array, Array]:
    """Rows, each divided by its range, and those ranges."""
    ranges = np.abs(rows) @ scale
    ranges = np.where(ranges > 0, ranges, 1.0)
    return rows / ranges[:, None], ranges


def check_size(plant: Plant, horizon: int) -> None:
    """Refuse a horizon whose condensed matrices would pass the limit, and warn of one that loads slowly."""
    columns = plant.inputs.size + plant.known.size
    rows = max(len(plant.states.rows[1]) + len(plant.inputs.rows[1]), plant.states.size, columns)
    longest = int((MAX_QP_ENTRIES / (rows * columns)) ** 0.5)
    quick = min(int((_QUICK_SET_UP / (rows * plant.inputs.size**2)) ** (1 / 3)), longest)
    if longest < horizon:
        raise InputError(
            f"horizon is {horizon}, too long for a plant of this size. Shorten it to {quick} or less."
        )
    if 2 * quick < horizon:
        logger.warning(
            "With a horizon of %d the controller may take minutes to load. One of %d takes seconds.",
            horizon,
            quick,
        )
