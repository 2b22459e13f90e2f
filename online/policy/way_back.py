"""A plan that brings a state from outside the sets to rest inside them. Nothing is promised of it.

It takes two quadratic programs whose matrices never change: one for the point of rest, one for the inputs.
The exported C solves the same two, from the public attributes of the classes below.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from online.design.plant import Array, Plant
from online.design.scales import input_scale, middle, state_scale
from online.guarantee.admissible import Admissible, Position
from online.guarantee.chain import Chain
from online.solvers.program import Program

FAR = 1e3  # natural units: a state further out is treated as this far, which keeps the solver accurate
DEPTH = 0.2  # natural units: how far inside the sets the point of rest should lie
_DEPTH_WEIGHT = 1e3  # on missing that depth, against 1 on the distance from the state
_SLIGHT = 1e-2  # the weight of what has no limit to come back to
_INPUT_WEIGHT = 1e-3  # small, so that the inputs do all they can
_RANK = 1e-10  # of the largest singular value: below it is rounding

_VARIABLES = 100  # aimed at in a plan, since its time grows with them
_FEWEST_KNOTS, _MOST_KNOTS = 7, 10  # more gain little, and the C's memory grows with their square
_LONGEST = 1000  # steps
_MOST_GROWTH = 1e4  # of a state over a plan, beyond which rounding decides
_RUNAWAY = 3.0  # the growth over a plan from which a mode must be at rest by its end:
_CAUGHT = 30.0  # it weighs this many times all else that is left
_TRIES = 4  # if the solver fails, the state is drawn in by
_NEARER = 8.0  # this factor


class RestPoint:
    """The equilibrium nearest to the state among those well inside T_0.

    There is one inside for every d in D, as a convex invariant set has a fixed point. The variables
    are the place among the equilibria, ξ, and the radius of a ball about it that lies in T_0 too.

    With the measured states and d clipped to `extent`, (x, u) = `start` (states, d, 1) + `moves` y.
    The cost is ‖y‖² + ‖ξ / `plan_unit`‖² + ((radius − DEPTH) / `depth_unit`)². If doubt about hidden
    states leaves no solution, (x, u) = `centre` (d, 1).
    """

    def __init__(self, chain: Chain) -> None:
        self._chain, plant = chain, chain.plant
        (n, m), U = plant.B.shape, plant.inputs
        x_scale = state_scale(plant)
        basis = np.diag(np.concatenate([x_scale, input_scale(plant)]))
        basis = basis[:, np.concatenate([np.ones(n, bool), U.lower < U.upper])]
        balance = np.hstack([plant.A - np.eye(n), plant.B])
        left, size, right = np.linalg.svd(balance @ basis / x_scale[:, None])
        rank = int((size > _RANK * size[0]).sum())
        equilibria = basis @ right[rank:].T
        guess = np.concatenate([middle(plant.states), middle(U)])
        mend = -basis @ right[:rank].T / size[:rank] @ left[:, :rank].T / x_scale
        origin = guess + mend @ (balance @ guess + plant.G @ middle(plant.disturbance) + plant.c)

        measured, free = plant.measured, equilibria.shape[1]
        seen = equilibria[:measured] / x_scale[:measured, None]
        whiten = np.linalg.inv(np.linalg.cholesky(seen.T @ seen + _SLIGHT * np.eye(free))).T
        self.moves = equilibria @ whiten
        follow = self.moves @ (seen @ whiten).T / x_scale[:measured]
        self.centre = centre = np.column_stack([mend @ plant.E, origin])
        self.start = np.hstack([follow, centre - follow @ centre[:measured]])
        far = middle(plant.states) + np.outer([-FAR, FAR], x_scale)
        self.extent = np.hstack([np.clip(plant.states.extent, *far)[:, :measured], plant.known.extent])
        self.plan_unit, self.depth_unit = _SLIGHT**-0.5, _DEPTH_WEIGHT**-0.5

        scaled, within_U = chain.constraints[chain.targets[0]].scaled, chain.limits.scaled
        slope, rows = np.vstack([scaled.slope, within_U.slope]), np.vstack([scaled.rows, within_U.rows])
        self._on_point = np.hstack([slope @ plant.A, rows[:, :m]])
        G = np.column_stack([self._on_point @ self.moves, rows[:, m:], ball_reach(plant, slope)])
        P = np.diag(np.r_[np.ones(free), np.full(chain.auxiliaries, _SLIGHT), _DEPTH_WEIGHT])
        self._q = np.append(np.zeros(G.shape[1] - 1), -_DEPTH_WEIGHT * DEPTH)
        self._program = Program(P, G, np.full(len(G), np.inf))

    def __call__(self, position: Position) -> tuple[Array, Array]:
        """Its x and u."""
        chain, plant = self._chain, self._chain.plant
        given = np.clip(np.concatenate([position.x[: plant.measured], position.known]), *self.extent)
        point, drift = self.start @ np.append(given, 1), plant.E @ given[plant.measured :] + plant.c
        g = np.concatenate([self._bounds(replace(position, drift=drift)), chain.limits.scaled.offset])
        y = self._program.solve(self._q, g - self._on_point @ point)
        if y is None:
            point = self.centre @ np.append(given[plant.measured :], 1)
        else:
            point = point + self.moves @ y[: self.moves.shape[1]]
        return point[: len(plant.A)], point[len(plant.A) :]

    def _bounds(self, position: Position) -> Array:
        """Those of T_0, widened by the schedule where that keeps its rows."""
        chain = self._chain
        options = (*chain.options(position, 0), *chain.options(replace(position, relaxation=None), 0))
        return next(option for option in options if option.constraints.target is chain.targets[0]).rows()[2]


class WayBack:
    """min Σ ‖x_t − x*‖² + r ‖u_t − u*‖², over inputs that keep U and their rate at every step.

    The inputs run straight between knots that lie further and further apart, so that a few variables
    see far ahead. Chasing the sets one step ahead would overshoot for ever on a chain of integrators.

    The inputs at all `knots` but the last are u* + `moves` (y − `pull` e) at a cost of ‖y‖², where e is the
    next state's distance from x* at u = u*, in natural units and drawn in to FAR.
    """

    def __init__(self, chain: Chain) -> None:
        self._chain, plant = chain, chain.plant
        self.rest = RestPoint(chain)
        self._x_scale, self._u_scale = x_scale, u_scale = state_scale(plant), input_scale(plant)
        self._mean_push = plant.G @ middle(plant.disturbance)
        A, B = plant.A * x_scale / x_scale[:, None], plant.B * u_scale / x_scale[:, None]
        m, B = len(u_scale), B * (plant.inputs.lower < plant.inputs.upper)
        self.knots = knots = _knots(A, m)
        count = len(knots) - 1  # the input at the last knot is u*

        forced, free = np.hsplit(_costs(A, B, _state_weights(plant), knots), [count * m])
        Q, R = np.linalg.qr(forced)
        self.pull, to_inputs = Q.T @ free, np.linalg.inv(R)
        self.moves = np.tile(u_scale, count)[:, None] * to_inputs

        self._limited = limited = np.zeros(m, bool) if plant.rate is None else np.isfinite(plant.rate)
        rate = np.zeros(0) if plant.rate is None else (plant.rate / u_scale)[limited]
        changes = np.kron(np.eye(count) - np.eye(count, k=-1), np.eye(m)[limited])
        self._later_rates = np.kron(np.diff(knots)[:-1], rate)
        in_U = np.kron(np.eye(count), chain.limits.scaled.rows[:, :m] * u_scale)
        G = np.vstack([in_U, changes, -changes]) @ to_inputs
        self._lengths = np.maximum(np.linalg.norm(G, axis=1), np.finfo(float).tiny)
        self._program = Program(np.eye(len(R)), G / self._lengths[:, None], np.full(len(G), np.inf))

    def first_input(self, admissible: Admissible) -> Array:
        """It keeps its limits to within the solver's tolerance, unless the solver fails."""
        position, U = admissible.position, self._chain.limits.scaled
        x, u = self.rest(position)
        away = _drawn_in((admissible.predict(u) + self._mean_push - x) / self._x_scale)
        lower, upper = position.bounds
        up, down = ((side / self._u_scale)[self._limited] for side in (upper - u, u - lower))
        in_U = np.tile(U.offset - U.rows[:, : len(u)] @ u, len(self.knots) - 1)
        g = np.concatenate([in_U, up, self._later_rates, down, self._later_rates]) / self._lengths
        for tries in range(_TRIES):
            if (y := self._program.solve(self.pull @ away / _NEARER**tries, g)) is not None:
                return u + self.moves[: len(u)] @ y
        return u


def ball_reach(plant: Plant, rows: Array) -> Array:
    """The most of each row over a ball of one natural unit in the measured states."""
    return np.linalg.norm(rows[:, : plant.measured] * state_scale(plant)[: plant.measured], axis=1)


def _drawn_in(away: Array) -> Array:
    away = np.nan_to_num(away, posinf=1e100, neginf=-1e100)
    return away / max(1.0, np.abs(away).max() / FAR)


def _state_weights(plant: Plant) -> Array:
    rows = np.vstack([plant.states.rows[0], plant.hard.rows[0] * (np.arange(len(plant.A)) < plant.measured)])
    return np.where(rows.any(axis=0), 1.0, _SLIGHT)


def _knots(A: Array, inputs: int) -> list[int]:
    """Steps from 0, at gaps that grow by one factor, for as long as A's powers stay moderate."""
    power, longest = A @ A, 2
    while longest < _LONGEST and np.abs(power := power @ power).max() <= _MOST_GROWTH:
        longest *= 2
    count = int(np.clip(_VARIABLES // inputs, _FEWEST_KNOTS, _MOST_KNOTS))
    knots = [0, 1]
    while knots[-1] < longest and len(knots) <= count:
        factor = min((longest / knots[-1]) ** (1 / (count + 1 - len(knots))), 2.0)
        knots.append(max(round(knots[-1] * factor), knots[-1] + 1))
    return knots


def _costs(A: Array, B: Array, weights: Array, knots: list[int]) -> Array:
    """Rows over (the inputs at the knots, e) whose squares sum to the cost, sampled twice in each gap."""
    (n, m), count = B.shape, len(knots) - 1
    ramp = np.block([[A, B, np.zeros((n, m))], [np.zeros((2 * m, n)), np.eye(2 * m) + np.eye(2 * m, k=m)]])
    inputs = np.eye(count + 1, count)
    x, rows = np.zeros((n, count * m + n)), []
    for i, (start, end) in enumerate(pairwise(knots)):
        u, after = (np.pad(np.kron(inputs[j], np.eye(m)), ((0, 0), (0, n))) for j in (i, i + 1))
        rows.append(np.sqrt(_INPUT_WEIGHT * (end - start)) * u)
        moving = np.vstack([x, u, (after - u) / (end - start)])
        for steps in np.diff(sorted({start, (start + end) // 2, end})):
            moving = np.linalg.matrix_power(ramp, steps) @ moving
            if not i:
                moving[:n, -n:] = np.eye(n)
            x = moving[:n]
            rows.append(np.sqrt(weights * steps)[:, None] * x)
    tail = _cost_to_go(A, B, weights)
    return np.vstack([*rows, tail @ x, _CAUGHT * np.linalg.norm(tail) * _runaway(A, knots[-1]) @ x])


def _runaway(A: Array, steps: int) -> Array:
    """Rows for the modes that grow much in these steps. A plan that leaves them for later loses them."""
    rates, modes = np.linalg.eig(A.T)
    growing = modes[:, np.abs(rates) > _RUNAWAY ** (1 / steps)].T
    return np.vstack([growing.real, growing.imag])


def _cost_to_go(A: Array, B: Array, weights: Array) -> Array:
    """A square root of the cost of _LONGEST more steps with no limits: Riccati's recursion, by doubling."""
    reach, cost = B @ B.T / _INPUT_WEIGHT, np.diag(weights)
    for _ in range(_LONGEST.bit_length()):
        closed, spread = np.hsplit(np.linalg.solve(np.eye(len(A)) + reach @ cost, np.hstack([A, reach])), 2)
        A, reach, cost = A @ closed, reach + A @ spread @ A.T, cost + A.T @ cost @ closed
    size, axes = np.linalg.eigh((cost + cost.T) / 2)
    return np.sqrt(np.maximum(size, 0))[:, None] * axes.T
