"""The cheapest run that keeps every bound, for one who knows all that will happen."""

import warnings

import numpy as np

from online.design import Design
from online.design.plant import Array
from online.design.scales import input_scale, middle, state_scale
from online.policy.situation import usual_outlook
from online.policy.targets import Targets
from online.policy.weights import typical_cost
from precompute.study.scenario import Scenario
from precompute.study.simulation import Run, aims, excess, in_force, prices

MOST_VARIABLES = 200_000  # steps × (states + inputs), which take about half a minute
_PREFERRED, _REAL, _HARD = 1e3, 1e4, 1e5  # typical steps' costs for a state's scale past each kind of bound
_INSIDE = 1e-6  # of a state's scale, so that the solver's tolerance is not counted as a violation


def best_with_hindsight(design: Design, scenario: Scenario, run: Run) -> tuple[Array, Array] | None:
    """x_0 … x_T and the inputs, under all that pushed the states in `run`. None if there is no optimum.

    Each bound has an exact penalty, so it gives way only where no inputs could keep it.
    """
    import cvxpy as cp

    from precompute.study.convex_policy import root

    plant, cost, (T, n_u) = design.plant, design.cost, run.u.shape
    n, m, x_unit, u_unit = len(plant.A), plant.measured, state_scale(plant), input_scale(plant)
    if T * (n + n_u) > MOST_VARIABLES:
        return None
    noise = np.zeros((T + 1, n)) if scenario.noise is None else np.pad(scenario.noise, ((0, 0), (0, n - m)))
    pushes = run.x[1:] + noise[1:] - (run.x + noise)[:-1] @ plant.A.T - run.u @ plant.B.T
    x = cp.Variable((T + 1, n)) @ np.diag(x_unit) + np.tile(run.x[0], (T + 1, 1))
    u = cp.Variable((T, n_u)) @ np.diag(u_unit) + np.tile(middle(plant.inputs), (T, 1))
    missed = (x + noise)[1:] - (x + noise)[:-1] @ plant.A.T - u @ plant.B.T - pushes
    rows = [x[0] == run.x[0], missed @ np.diag(1 / x_unit) == 0]
    if len((U := plant.inputs.rows)[1]):
        rows.append(u @ U[0].T <= np.tile(U[1], (T, 1)))

    of_inputs, of_states = prices(design, scenario, T)
    total = cp.sum(cp.multiply(of_inputs, u)) + cp.sum(cp.multiply(of_states, x[:-1, :m]))
    reference, push = aims(design, scenario, T)
    wanted = Targets(design).input(reference.T, push.T, 0 * push.T, np.ones(T)).T
    squares = [(x[:-1] - reference, cost.Q), (u - wanted, cost.R)]
    if cost.S is not None and cost.price_level is None:
        squares.append((u - x[:-1, plant.previous :][:, :n_u], cost.S))
    total += sum(cp.sum_squares(signal @ root(weight)) for signal, weight in squares if weight.any())
    total /= typical_cost(design)

    usual, measured = usual_outlook(design), np.eye(m, n)
    for F, f, penalty in [
        (plant.states.rows[0], -excess(plant, scenario, 0 * noise), _REAL),
        (plant.hard.rows[0], np.tile(plant.hard.rows[1], (T + 1, 1)), _HARD),
        (measured, in_force(scenario.preferred_upper, usual.preferred_upper[0], T + 1), _PREFERRED),
        (-measured, -in_force(scenario.preferred_lower, usual.preferred_lower[0], T + 1), _PREFERRED),
    ]:
        for row, bounds in zip(F, f.T, strict=True):
            if (times := 1 + np.flatnonzero(np.isfinite(bounds[1:]))).size:
                past = (x[times] @ row - bounds[times]) / (np.abs(row) @ x_unit or 1.0)
                total += penalty * cp.sum(cp.pos(past + _INSIDE))

    problem = cp.Problem(cp.Minimize(total), rows)
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(solver=cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
    except cp.SolverError:
        return None
    return (np.array(x.value), np.array(u.value)) if problem.status == cp.OPTIMAL else None
