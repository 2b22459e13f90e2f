"""A warm-started quadratic program in DAQP whose matrices never change."""

import daqp
import numpy as np

from online.plant import Array

NO_BOUND = 1e30  # DAQP's infinity
TOLERANCE = 1e-9  # on rows of order 1: far below the room in the admissible set
_PASSES = 10  # the cap on iterations, for each row and variable
_SOFT = 8  # DAQP's mark for a row with a quadratic penalty
_SOLVED = (1, 2)  # its flags for optimal, without and with some slack


class Program:
    """min ½ yᵀ P y + qᵀ y + Σ weights · σ²  subject to  G y ≤ g + σ.

    The first rows, one for each weight, have a slack σ. The first `nonnegative` variables are ≥ 0.
    """

    def __init__(self, P: Array, G: Array, weights: Array, nonnegative: int = 0, **settings) -> None:
        self._P, self._G, self._nonnegative = P, G, nonnegative
        count = nonnegative + len(G)
        self._upper = np.full(count, NO_BOUND)
        self._lower = np.concatenate([np.zeros(nonnegative), np.full(len(G), -NO_BOUND)])
        self._sense, self._compliance = np.zeros(count, dtype=np.intc), np.zeros(count)
        soft = slice(nonnegative, nonnegative + len(weights))
        # DAQP calls a zero row infeasible, soft or not, so such rows are given no bound.
        self._zero = nonnegative + np.flatnonzero(np.abs(G).max(axis=1, initial=0) < 1e-5)
        self._sense[soft], self._compliance[soft] = _SOFT, 1 / (2 * weights)
        self._settings = {"primal_tol": TOLERANCE, "iter_limit": _PASSES * (count + len(P))} | settings
        self._model = self._set_up()

    def solve(self, q: Array, g: Array) -> Array | None:
        self._upper[self._nonnegative :] = g
        if len(self._zero):
            self._upper[self._zero] = NO_BOUND
        if self._model.update(f=q, bupper=self._upper) >= 0:
            y, _, flag, self.info = self._model.solve()
            if flag in _SOLVED:
                return y
        self._model = self._set_up()
        return None

    def _set_up(self) -> daqp.Model:
        model = daqp.Model()
        model.settings = self._settings
        self._upper[:] = NO_BOUND
        model.setup(self._P, np.zeros(len(self._P)), self._G, self._upper, self._lower, self._sense)
        model.soft_weights(rho_u=self._compliance)
        return model
