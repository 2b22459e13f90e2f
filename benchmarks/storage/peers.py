"""What a user would write instead: a linear program for HiGHS. It shares no code with the product."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from benchmarks.storage.plants import A_DAY, Array, Case

Control = Callable[[int, Array], Array]  # from a step's number and its state to the input

_PENALTY = 1e3  # for each unit past a bound: far above any price, so the bounds are hard where they can be


class LinearProgram:
    """The cheapest inputs for so many steps, with the states `margin` inside their bounds."""

    def __init__(self, case: Case, steps: int, margin: Array) -> None:
        model, X, U = (case.tables[key] for key in ("model", "states", "inputs"))
        A, B = np.array(model["A"]), np.array(model["B"])
        self._start, self._push = cp.Parameter(len(A)), cp.Parameter((steps, len(A)))
        self._price, self._u = cp.Parameter((steps, B.shape[1])), cp.Variable((steps, B.shape[1]))
        x, past = cp.Variable((steps + 1, len(A))), cp.Variable(steps, nonneg=True)
        lower = X["preferred_lower"][0] if "preferred_lower" in X else X["lower"][0] + margin[0]
        upper = X["preferred_upper"][0] if "preferred_upper" in X else X["upper"][0] - margin[0]
        rows = [x[0] == self._start, x[1:] == x[:-1] @ A.T + self._u @ B.T + self._push]
        rows += [self._u >= 0, self._u <= np.tile(U["upper"], (steps, 1))]
        rows += [x[1:, 0] >= lower - past, x[1:, 0] <= upper + past]
        bill = cp.sum(cp.multiply(self._price, self._u))
        self._problem = cp.Problem(cp.Minimize(bill + _PENALTY * cp.sum(past)), rows)

    def inputs(self, start: Array, push: Array, price: Array) -> Array:
        self._start.value, self._push.value, self._price.value = start, push, price
        options = {"solver": cp.HIGHS, "canon_backend": cp.SCIPY_CANON_BACKEND}
        try:
            self._problem.solve(**options)
        except ValueError:  # now and then HiGHS ends a warm start with no answer
            self._problem.solve(**options, warm_start=False)
        return np.array(self._u.value)


def pushes(case: Case) -> Array:
    """E d + c at each step."""
    model, n = case.tables["model"], len(case.start)
    return case.known @ np.array(model.get("E", np.zeros((n, 0)))).T + np.array(model.get("c", np.zeros(n)))


def plain_mpc(case: Case) -> Control:
    """The same horizon and forecasts, and a margin of one step's worst disturbance."""
    program, push = LinearProgram(case, A_DAY, np.array(case.tables["disturbance"]["upper"])), pushes(case)
    return lambda t, x: program.inputs(x, push[t : t + A_DAY], case.price[t : t + A_DAY])[0]


def hindsight(case: Case) -> Control:
    """The cheapest inputs that never cross a bound, for one who knows every disturbance."""
    steps = len(case.w)
    program = LinearProgram(case, steps, np.full(len(case.start), 1e-6))
    inputs = program.inputs(case.start, pushes(case)[:steps] + case.w, case.price[:steps])
    return lambda t, x: inputs[t]
