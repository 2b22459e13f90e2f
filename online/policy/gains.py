"""The full program, in which every gain K_kj of an input u_k on a past disturbance w_j is a variable.

The gains are scaled by the half-widths of the box. The box then enters the bounds alone, so the
matrices never change and each solve starts from the last one's factorisation.

A row is tightened by a sum of absolute values of responses z. For a bound on one input, z is a gain
K⁺ − K⁻ and |z| ≤ K⁺ + K⁻. Any other z gets one variable p, with p ≥ 0, p ≥ z and |z| ≤ 2 p − z.
"""

import numpy as np

from online.design import Design
from online.design.plant import Array, Plant
from online.policy.plan_program import PlanProgram
from online.policy.prediction import Prediction
from online.policy.responses import impulse_response
from online.policy.weights import planned_limits
from online.solvers.program import Program

_MOST_VARIABLES = 600  # beyond this a first solve takes seconds
# The cost is nominal, so many gains are equally good, and an active-set solver wanders among them.
# This weight picks the smallest. It moves the first input by about 1e-6 of its range.
_TIE_BREAK = 1e-4
_LEAST_RATIO = 2e-8  # of that weight to the heaviest slack's: below this DAQP cycles

# A solve gets a number of iterations and not of seconds, so that its result does not depend on the machine.
_ENTRIES_A_SECOND = 6e8  # of the matrix of rows, all of which an iteration reads, on a desktop's core
_USUAL, _LONGEST = 0.1, 1.0  # seconds for a solve: with no sample time, and at most with one
_FEWEST_ITERATIONS = 10
_MOST_DOUBLINGS = 10  # of the pause after failures in a row, to 256 solves


def has_free_gains(design: Design) -> bool:
    """Whether the gains are chosen at each step, as in the paper, rather than fixed offline."""
    plant, N = design.plant, design.settings.horizon
    if design.settings.gains == "fixed" or design.cost.economic:
        return False
    state_rows = np.vstack([plant.states.rows[0], planned_limits(design)[0]])
    for_each_pair = 2 * plant.inputs.size + len(plant.inputs.h) + len(_up_to_sign(state_rows)[0])
    rows, auxiliaries = design.sets.targets[-1].J.shape if design.sets else (0, 0)
    variables = N * (N - 1) // 2 * plant.disturbance.size * for_each_pair + auxiliaries
    return variables <= _MOST_VARIABLES and (not auxiliaries or rows <= _MOST_VARIABLES)


class GainProgram:
    """The small program, with its rows tightened by the best gains in place of the `placed` tightening."""

    def __init__(self, plant: Plant, small: PlanProgram, placed: Array) -> None:
        prediction, P, G = small.prediction, small.P, small.G
        N, n_w = prediction.steps, plant.disturbance.size
        by_gain, by_width, sum_z, sum_gain = _responses(plant, prediction)
        sum_z, sum_gain = (np.pad(part, ((0, len(G) - len(part)), (0, 0))) for part in (sum_z, sum_gain))
        # Each component of w has variables (K⁺, K⁻, p) of its own.
        tightening = np.hstack([sum_gain - sum_z @ by_gain, sum_gain + sum_z @ by_gain, 2 * sum_z])
        above_z = np.kron(np.eye(n_w), np.hstack([by_gain, -by_gain, -np.eye(len(by_gain))]))
        self._no_cost = np.zeros(n_w * tightening.shape[1])

        newest = np.tile(np.abs(prediction.state_rows @ plant.G), (N, 1))
        newest = np.pad(newest, ((0, len(G) - len(newest)), (0, 0)))
        self._by_width = np.vstack([newest - sum_z @ by_width, *(np.eye(n_w)[:, None] * by_width)])
        self._by_width[: len(placed)] -= placed
        self._by_width *= -1
        self._q = np.zeros(len(self._no_cost) + len(P))
        self._q_of_plan = self._q[len(self._no_cost) :]

        # In the eigenvectors of P the whole Hessian is diagonal, which DAQP exploits.
        curvature, self._basis = np.linalg.eigh(P)
        tie_break = max(_TIE_BREAK, _LEAST_RATIO * small.weights[: len(plant.states.rows[1])].max(initial=0))
        hessian = np.diag(np.concatenate([self._no_cost + tie_break, np.maximum(curvature, 0)]))
        rows = np.block(
            [[np.tile(tightening, n_w), G @ self._basis], [above_z, np.zeros((len(above_z), len(P)))]]
        )
        weights = np.pad(small.weights, (0, len(above_z)), constant_values=np.inf)
        self.solver = Program(hessian, rows, weights, nonnegative=len(self._no_cost))
        self._small, self._failures, self._pause = small, 0, 0
        allowed = min(plant.sample_time, _LONGEST) if plant.sample_time else _USUAL
        self._iterations = max(int(allowed * _ENTRIES_A_SECOND / rows.size), _FEWEST_ITERATIONS)
        self.solver.limit(self._iterations)

    def solve(self, half_width: Array, patient: bool = False) -> Array | None:
        """The best plan for the small program's q and g, or None.

        Unless it is `patient`, a solve is cut short, and failures in a row bring ever longer pauses.
        """
        if patient:
            return self.settle(half_width)
        if self._pause:
            self._pause -= 1
            return None
        y = self._solve(half_width)
        self._failures = min(self._failures + 1, _MOST_DOUBLINGS) if y is None else 0
        self._pause = 2**self._failures // 4
        return y

    def settle(self, half_width: Array) -> Array | None:
        """Solve with no regard to time. A first solve takes many times the iterations of later ones."""
        self.solver.limit(self.solver.most_iterations)
        y = self._solve(half_width)
        self.solver.limit(self._iterations)
        return y

    def penalty(self) -> float:
        """Σ weights · σ² in the last solution."""
        return self.solver.penalty(*self._last)

    def _solve(self, half_width: Array) -> Array | None:
        small, bounds = self._small, self._by_width.dot(half_width)
        bounds[: len(small.g)] += small.g
        small.q.dot(self._basis, self._q_of_plan)
        y = self.solver.solve(self._q, bounds)
        if y is None:
            return None
        self._last = y, bounds
        return small.polished(self._basis.dot(y[len(self._no_cost) :]))


def _responses(plant: Plant, prediction: Prediction) -> tuple[Array, Array, Array, Array]:
    """For one component l of w: z = by_gain · K + by_width[:, l] · half-width.

    Each pair (k, j) has a z for each direction of X at step k + 1, and for each general row of U at
    step k. The prediction's rows are tightened by sum_z · |z| + sum_gain · |K|.
    """
    N, m = prediction.steps, plant.inputs.size
    on_inputs = prediction.input_rows * prediction.u_scale
    general = np.count_nonzero(on_inputs, axis=1) > 1
    directions, of_row = _up_to_sign(prediction.state_rows)
    forced = directions @ impulse_response(plant.A, plant.B * prediction.u_scale, N)
    free = directions @ impulse_response(plant.A, plant.G, N)

    pairs = [(k, j) for j in range(N - 1) for k in range(j + 1, N)]
    count, of_X, of_U = len(pairs), slice(len(directions)), slice(len(directions), None)
    each, X_rows, U_rows = len(directions) + general.sum(), len(of_row), len(on_inputs)
    by_gain, by_width = np.zeros((count, each, count, m)), np.zeros((count, each, plant.disturbance.size))
    height = N * X_rows + (N - 1) * U_rows
    sum_z, sum_gain = np.zeros((height, count, each)), np.zeros((height, count, m))
    for pair, (k, j) in enumerate(pairs):
        for age in range(k - j):
            by_gain[pair, of_X, pair - age] = forced[age]
        by_gain[pair, of_U, pair] = on_inputs[general]
        by_width[pair, of_X] = free[k - j]
        sum_z[k * X_rows : (k + 1) * X_rows, pair, of_X] = of_row
        at_k = N * X_rows + (k - 1) * U_rows + np.arange(U_rows)
        sum_z[at_k[general], pair, of_U] = np.eye(general.sum())
        sum_gain[at_k[~general], pair] = np.abs(on_inputs[~general])
    return (
        by_gain.reshape(count * each, count * m),
        by_width.reshape(count * each, plant.disturbance.size),
        sum_z.reshape(height, count * each),
        sum_gain.reshape(height, count * m),
    )


def _up_to_sign(rows: Array) -> tuple[Array, Array]:
    """The rows that differ by more than their sign, and a matrix that picks each row's own."""
    signs = np.sign(rows[np.arange(len(rows)), (rows != 0).argmax(axis=1)])
    distinct, which = np.unique(rows * signs[:, None] + 0.0, axis=0, return_inverse=True)
    return distinct, np.eye(len(distinct))[which.ravel()]
