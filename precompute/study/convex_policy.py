"""The paper's disturbance-affine MPC in cvxpy: every gain free, and any convex stage cost."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import cvxpy as cp
import numpy as np

from online.design import Design
from online.design.plant import Array, Plant
from online.errors import DadMpcError, InputError
from online.policy.prediction import Prediction
from online.policy.responses import fixed_tightening
from online.policy.situation import is_priced, reconciled, usual_outlook
from online.policy.targets import Targets, bias_gain
from online.policy.weights import planned_limits, preferred_rows, slack_weights

if TYPE_CHECKING:
    from online import Situation

StageCost = Callable[[cp.Expression, cp.Expression], cp.Expression]

_NO_BOUND = 1e30  # Clarabel drops a row whose bound is above 1e20


class CvxpyPolicy:
    """With m the midpoint of the estimated box and u_i = ū_i + Σ_{j<i} K_ij (w_j − m):

        minimise    Σ_{i<N} ℓ(x̄_i − reference_i, ū_i − input reference_i) + Δū_iᵀ S Δū_i + price_iᵀ ū_i
                    + state_price_iᵀ x̄_i + the terminal cost of x̄_N + Σ_{i=1..N} Σ_rows λ σ_i²
        subject to  F x_i ≤ f_i + σ_i and u_i ∈ U for every w in the box, and u_0 admissible,

    where x̄ is the trajectory under w = m, or under the estimate of a steady error. The rows F are those of
    X, the rates, the mixed limits and, with no margin, the preferred bounds. `stage_cost` is ℓ: it maps
    two cvxpy vectors to a convex scalar, and is the design's Q and R by default. The gains K are free,
    whatever the design says, unless `gains` is "fixed" or there is a price or a preferred bound. The
    problem is compiled once for each size of the admissible set, and solved by Clarabel.
    """

    def __init__(self, design: Design, stage_cost: StageCost | None = None, *, gains: str = "free") -> None:
        design = replace(design, plant=design.plant.as_read, settings=design.settings.override(gains=gains))
        self._design, self._targets, plant = design, Targets(design), design.plant
        horizon, n_x, n_u = design.settings.horizon, plant.states.size, plant.inputs.size
        F_limits, self._limits, limit_weights = planned_limits(design)
        F_preferred, preferred_weights = preferred_rows(design)
        F_x, (F_u, f_u) = np.vstack([plant.states.rows[0], F_limits, F_preferred]), plant.inputs.rows
        self._usual = usual_outlook(design)

        self._start = cp.Parameter(n_x)
        self._drift = cp.Parameter((horizon, n_x))  # E d_i + G m + c
        self._radius = cp.Parameter(plant.disturbance.size)
        self._reference = cp.Parameter((horizon, n_x))
        self._price, self._state_price = cp.Parameter((horizon, n_u)), cp.Parameter((horizon, plant.measured))
        self._bounds = cp.Parameter((horizon, len(F_x))) if len(F_x) else None  # f_1 … f_N
        moves = self._targets.given.any() or self._targets.by_push.any()
        self._input_reference = cp.Parameter((horizon, n_u)) if moves else None
        self._end, self._slope = cp.Parameter(n_x), cp.Parameter(n_x)  # reference_N, and see `Cost`

        x = cp.Variable((horizon + 1, n_x))
        self._u = u = cp.Variable((horizon, n_u))
        free = gains != "fixed" and not design.cost.economic
        state_margins, input_margins = (_free_margins if free else _fixed_margins)(design, F_x, self._radius)
        self._under_a_price = cache(lambda: CvxpyPolicy(design, stage_cost, gains="fixed")) if free else None

        cost = self._cost(stage_cost, x, u)
        self._constraints = [x[0] == self._start, x[1:] == x[:-1] @ plant.A.T + u @ plant.B.T + self._drift]
        if len(F_u):
            self._constraints.append(u @ F_u.T + input_margins <= np.tile(f_u, (horizon, 1)))
        if self._bounds is not None:
            # The variable is √λ σ, which keeps the Hessian in scale whatever λ is.
            slack = cp.Variable(self._bounds.shape)
            give = np.diag(np.concatenate([slack_weights(design), limit_weights, preferred_weights]) ** -0.5)
            self._constraints.append(x[1:] @ F_x.T + state_margins <= self._bounds + slack @ give)
            cost += cp.sum_squares(slack)
        self._objective = cp.Minimize(cost)
        self._problems: dict[tuple[int, bytes], tuple[cp.Problem, tuple[cp.Parameter, ...]]] = {}

    def __call__(self, situation: "Situation") -> Array:
        return self.solve(situation)[0]

    def solve(self, situation: "Situation") -> tuple[Array, float]:
        """The first input and the optimal cost. A failed or inaccurate solve is an error."""
        if self._under_a_price and is_priced(situation):
            return self._under_a_price().solve(situation)
        constant = self._set_parameters(situation)
        Gu, J, g = situation.admissible.rows()
        finite = g < np.inf
        problem = self._with_admissible(Gu[finite], J[finite], g[finite])
        # Only a new solver drops the rows of a side that the schedule opens. A reused one answers wrongly.
        reuse = self._bounds is None or np.asarray(self._bounds.value).max() < _NO_BOUND
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(solver=cp.CLARABEL, warm_start=reuse)
            status = problem.status
        except cp.SolverError:
            status = "numerical failure"
        if status != cp.OPTIMAL:
            raise DadMpcError(
                f"Clarabel did not solve the policy at step {situation.t} ({status}). Check that the state "
                "lies in the sets, and that the cost is bounded below and not extreme in scale."
            )
        return np.array(self._u.value, dtype=float)[0], float(problem.value) + constant

    def _cost(self, stage_cost: StageCost | None, x: cp.Variable, u: cp.Variable) -> cp.Expression:
        """All but the slacks' part, and but for a constant in the terminal cost."""
        cost, previous = self._design.cost, self._design.plant.previous
        off = u if self._input_reference is None else u - self._input_reference
        total = _running_cost(self._design, stage_cost, x[:-1] - self._reference, off)
        total += cp.sum(cp.multiply(self._price, u)) + self._slope @ x[-1]
        total += cp.sum(cp.multiply(self._state_price, x[:-1, : self._design.plant.measured]))
        if cost.S is not None and cost.S.any():
            total += cp.sum_squares((u - x[:-1, previous:][:, : u.shape[1]]) @ root(cost.S))
        if cost.terminal is not None and cost.terminal.any():
            total += cp.sum_squares((x[-1] - self._end) @ root(cost.terminal))
        return total

    def _set_parameters(self, s: "Situation") -> float:
        """Returns the constant that the objective lacks."""
        plant, targets, middle = self._design.plant, self._targets, (s.w_upper + s.w_lower) / 2
        expected, error = plant.G @ middle, np.zeros(len(s.x))
        if bias_gain(self._design):
            usual = plant.G[: plant.measured] @ plant.disturbance.extent.mean(axis=0)
            expected = error = plant.gain @ (usual if s.bias is None else s.bias)
        start, push = np.array(s.x), s.known @ plant.E.T + expected + plant.c
        if plant.rate is not None:
            last = start[plant.previous :][: len(plant.rate)]
            last[:] = np.clip(last, plant.inputs.lower, plant.inputs.upper)
        self._start.value, self._drift.value, self._radius.value = start, push, s.w_upper - middle
        state_price, least, most = (
            getattr(self._usual, key) if getattr(s, key, None) is None else getattr(s, key)
            for key in ("state_price", "preferred_lower", "preferred_upper")
        )
        price, state_price = self._design.cost.levelled(s.price, state_price, getattr(s, "steady", True))
        self._reference.value, self._price.value = s.reference[:-1], price
        self._state_price.value = state_price[:-1]
        if self._bounds is not None:
            region = plant.states
            upper, lower = s.upper[1:, np.isfinite(region.upper)], s.lower[1:, np.isfinite(region.lower)]
            steady = np.concatenate([region.h[np.isfinite(region.h)], self._limits])
            least, most = reconciled(s.lower, s.upper, least, most)
            most = most[1:, np.isfinite(self._usual.preferred_upper[0])]
            least = least[1:, np.isfinite(self._usual.preferred_lower[0])]
            bounds = np.hstack([upper, -lower, np.tile(steady, (len(upper), 1)), most, -least])
            self._bounds.value = np.minimum(bounds, _NO_BOUND)
        if self._input_reference is not None:
            rows = zip(s.reference[:-1], push, strict=True)
            self._input_reference.value = np.array([targets.input(*row, error) for row in rows])
        end = s.reference[-1]
        slope = targets.slope(end, price[-1], targets.input(end, push[-1], error), push[-1], state_price[-1])
        self._end.value, self._slope.value = end, slope
        return -float(slope @ end)

    def _with_admissible(self, Gu: Array, J: Array, g: Array) -> cp.Problem:
        """The problem with Gu u_0 + J ξ ≤ g added. J, which is large and sparse, is a constant."""
        key = len(g), J.tobytes()
        if key not in self._problems:
            self._problems[key] = self._build(Gu.shape, J)
        problem, parameters = self._problems[key]
        if parameters:
            parameters[0].value, parameters[1].value = Gu, g
        return problem

    def _build(self, shape: tuple[int, ...], J: Array) -> tuple[cp.Problem, tuple[cp.Parameter, ...]]:
        if not shape[0]:
            return cp.Problem(self._objective, self._constraints), ()
        Gu, g = cp.Parameter(shape), cp.Parameter(shape[0])
        rows = Gu @ self._u[0]
        if J.shape[1]:
            rows += J @ cp.Variable(J.shape[1])
        return cp.Problem(self._objective, [*self._constraints, rows <= g]), (Gu, g)


def _running_cost(
    design: Design, stage_cost: StageCost | None, error: cp.Expression, u: cp.Expression
) -> cp.Expression:
    """Σ_i ℓ(error_i, u_i)."""
    if stage_cost is None:
        terms = [(error, root(design.cost.Q)), (u, root(design.cost.R))]
        return sum((cp.sum_squares(z @ L) for z, L in terms if L.size), cp.Constant(0))
    total = sum((stage_cost(error[i], u[i]) for i in range(u.shape[0])), cp.Constant(0))
    if not (total.is_scalar() and total.is_convex()):
        raise InputError(
            "stage_cost must return one number that cvxpy can tell is convex. "
            "Build it from cvxpy's atoms, such as cp.norm1(x) + cp.sum_squares(u)."
        )
    return total


def root(matrix: Array) -> Array:
    """L with L Lᵀ = matrix, and no zero columns."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors[:, values > 0] * np.sqrt(values[values > 0])


def _fixed_margins(design: Design, F_x: Array, radius: cp.Parameter) -> tuple[cp.Expression, cp.Expression]:
    """The margins that the rows F_x and those of U keep for disturbances, with a line for each step."""
    p = Prediction(design)
    rows = np.tile(p.state_ranges, p.steps)[:, None] * fixed_tightening(design, p)[: p.steps * len(F_x)]
    none = cp.Constant(0)
    return cp.reshape(rows @ radius, (p.steps, len(F_x)), order="C") if len(F_x) else none, none


def _free_margins(design: Design, F_x: Array, radius: cp.Parameter) -> tuple[cp.Expression, cp.Expression]:
    """The same, under gains that are variables."""
    horizon = design.settings.horizon
    states, inputs = _responses(design.plant, horizon, radius)
    return _spread(F_x, states, horizon), _spread(design.plant.inputs.rows[0], inputs, horizon)


def _responses(
    plant: Plant, horizon: int, radius: cp.Parameter
) -> tuple[list[cp.Expression], list[cp.Expression]]:
    """For each j, how x_{j+1} … x_N and u_{j+1} … u_{N−1}, stacked, answer to w_j.

    w_j is measured in half-widths of the box, so the variables are K_ij diag(radius).
    """
    n_x, n_u = plant.B.shape
    powers = [np.linalg.matrix_power(plant.A, k) for k in range(horizon)]
    unforced = np.vstack([power @ plant.G for power in powers])
    forced = sum(np.kron(np.eye(horizon, k=-k - 1), power @ plant.B) for k, power in enumerate(powers))
    states: list[cp.Expression] = []
    inputs: list[cp.Expression] = []
    for steps in range(horizon, 0, -1):
        response = unforced[: steps * n_x] @ cp.diag(radius)
        if steps > 1:
            gains = cp.Variable(((steps - 1) * n_u, plant.disturbance.size))
            response += np.asarray(forced)[: steps * n_x, : gains.shape[0]] @ gains
            inputs.append(gains)
        states.append(response)
    return states, inputs


def _spread(F: Array, responses: list[cp.Expression], horizon: int) -> cp.Expression:
    """The most that the disturbances add to each row of F, a step a line: Σ_j ‖row · response_j‖₁.

    Each response ends at the last step. A row and its opposite share their absolute values.
    """
    if not len(F):
        return cp.Constant(0)
    leading = F[np.arange(len(F)), np.abs(F).argmax(axis=1)]
    directions, of_row = np.unique(F * np.sign(leading)[:, None] + 0.0, axis=0, return_inverse=True)
    total: cp.Expression = cp.Constant(np.zeros(horizon * len(directions)))
    for response in responses:
        steps = response.shape[0] // F.shape[1]
        norms = cp.sum(cp.abs(np.kron(np.eye(steps), directions) @ response), axis=1)
        total += np.eye(total.size)[:, -norms.size :] @ norms
    return cp.reshape(total, (horizon, len(directions)), order="C")[:, of_row.ravel()]
