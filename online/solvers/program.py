"""A warm-started quadratic program in DAQP whose matrices never change, and which is set up once."""

import daqp
import numpy as np

from online.design.plant import Array

NO_BOUND = 1e30  # DAQP's infinity
TOLERANCE = 1e-9  # on rows of order 1: far below the room in the admissible set

_PASSES = 5  # the cap on iterations, for each row and variable
_ZERO_ROW = 1e-5  # DAQP calls the problem infeasible if a row this short is violated, even a soft one
_FINE_PIVOT = 1e-14  # against DAQP's own 3.7e-11
_SOFT = 8  # its mark for a row with a penalty σ² / (2 ρ)
_OPTIMAL = (1, 2)  # its flags: plainly, and with some slack
_INEXACT, _INFEASIBLE, _OUT_OF_ITERATIONS = 4, -1, -4


class Program:
    """min ½ yᵀ P y + qᵀ y + Σ weights · σ²  subject to  G y ≤ g + σ.

    A row whose weight is infinite has no slack σ. The first `nonnegative` variables are ≥ 0.
    """

    def __init__(self, P: Array, G: Array, weights: Array, nonnegative: int = 0) -> None:
        self._G, self._weights = G, weights
        self._no_limits = np.full(nonnegative, NO_BOUND) if nonnegative else None
        ignored = np.abs(G).max(axis=1, initial=0) < _ZERO_ROW
        self._open = np.where(ignored, NO_BOUND, -np.inf) if ignored.any() else None
        self.exact = True  # False if the last answer may break a row by more than the tolerance
        self.infeasible = False  # whether that is why the last solve failed
        self.most_iterations = _PASSES * (nonnegative + len(G) + len(P)) + 100

        count, soft = nonnegative + len(G), np.flatnonzero(np.isfinite(weights))
        lower = np.concatenate([np.zeros(nonnegative), np.full(len(G), -NO_BOUND)])
        self._sense, rho = np.zeros(count, dtype=np.intc), np.zeros(count)
        self._sense[nonnegative + soft], rho[nonnegative + soft] = _SOFT, 1 / (2 * weights[soft])
        self._model = model = daqp.Model()
        model.settings = {"primal_tol": TOLERANCE, "iter_limit": self.most_iterations}
        upper = np.full(count, NO_BOUND)
        self._ready = model.setup(P, np.zeros(len(P)), G, upper, lower, self._sense)[0] >= 0
        if self._ready and len(soft):
            model.soft_weights(rho_u=rho)

    def limit(self, iterations: int) -> None:
        """Stop each solve after this many iterations. The next one goes on from there."""
        self._model.settings = {"iter_limit": min(iterations, self.most_iterations)}

    def solve(self, q: Array, g: Array) -> Array | None:
        """The minimiser, or None."""
        if self._open is not None:
            g = np.maximum(g, self._open)
        if self._no_limits is not None:
            g = np.concatenate((self._no_limits, g))
        flag = 0
        # After a failed update, solve would answer the previous problem and call it a success.
        if self._ready and self._model.update(None, q, None, g) >= 0:
            y, _, flag, _ = self._model.solve()
            if flag in _OPTIMAL or flag == _INEXACT:
                self.exact = flag != _INEXACT
                return y
        self.infeasible = flag == _INFEASIBLE
        if self._ready and flag != _OUT_OF_ITERATIONS:  # the working set is then not worth keeping
            self._model.update(sense=self._sense)
        return None

    def solve_again(self, q: Array, g: Array) -> Array | None:
        """After a failure: from a cold start, and telling apart rows that are very nearly parallel.

        The sets of a slow plant have many such rows. DAQP takes them for dependent, and then cycles.
        """
        usual = self._model.settings["sing_tol"]
        self._model.settings = {"sing_tol": _FINE_PIVOT}
        try:
            return self.solve(q, g)
        finally:
            self._model.settings = {"sing_tol": usual}

    def penalty(self, y: Array, g: Array) -> float:
        """Σ weights · σ²."""
        soft = np.isfinite(self._weights)
        return float(self._weights[soft] @ np.maximum(self._G[soft] @ y - g[soft], 0) ** 2)
