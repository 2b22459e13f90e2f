"""A warm-started quadratic program in DAQP whose matrices never change, and which is set up once."""

import daqp
import numpy as np

from online.design.plant import Array

NO_BOUND = 1e30  # DAQP's infinity
TOLERANCE = 1e-9  # on rows of order 1: far below the room in the admissible set

_PASSES = 5  # the cap on iterations, for each row and variable
_ZERO_ROW = 1e-5  # DAQP calls the problem infeasible if a row this short is violated, even a soft one
_FINE_PIVOT = 1e-14  # against DAQP's own 3.7e-11
_PROXIMAL = (
    -1e-4
)  # the curvature that it lends a flat cost. With its own 1e-6, equally cheap plans make it cycle
_SOFT = 8  # its mark for a row with a penalty σ² / (2 ρ)
_HELD = np.array([0, 1, 3], np.intc)  # its marks for a multiplier of 0, above 0, and below
_SPARE = 256  # places in its working set
_SAME = 12  # rows that agree to this many decimals are the same
_OPTIMAL = (1, 2)  # its flags: plainly, and with some slack
_INEXACT, _INFEASIBLE, _OUT_OF_ITERATIONS = 4, -1, -4


class Program:
    """min ½ yᵀ P y + qᵀ y + Σ weights · σ²  subject to  G y ≤ g + σ.

    A row whose weight is infinite has no slack σ. The first `nonnegative` variables are ≥ 0.

    DAQP's time grows with its rows. So a hard row on one variable becomes a bound, and with `tightest`,
    the least that g will be, a row and its negative become one with two sides.
    """

    def __init__(
        self, P: Array, G: Array, weights: Array, nonnegative: int = 0, tightest: Array | None = None
    ) -> None:
        self._G, self._weights = G, weights
        self.exact = True  # False if the last answer may break a row by more than the tolerance
        self.infeasible = False  # whether that is why the last solve failed
        self.most_iterations = _PASSES * (nonnegative + len(G) + len(P)) + 100

        # Each of DAQP's constraints has a row of G for its upper and its lower side, or one of two extras.
        self._sides, bounds = _paired(G, weights, nonnegative, tightest)
        self._g = np.r_[np.zeros(len(G)), NO_BOUND, 0.0]
        self._given, rows, self._both = self._g[:-2], self._sides[0, bounds:], np.zeros(self._sides.shape)
        self._upper, self._lower = self._both
        rho = np.pad(1 / (2 * weights[rows]), (bounds, 0))
        self._sense = np.where(rho > 0, _SOFT, 0).astype(np.intc)
        self._later, self._multipliers = np.arange(len(rho)), np.zeros(len(rho))
        self._start: np.ndarray | None = None
        self._model = model = daqp.Model()
        model.settings = {"primal_tol": TOLERANCE, "iter_limit": self.most_iterations, "eps_prox": _PROXIMAL}
        upper = np.full(len(rho), NO_BOUND)
        # DAQP sizes its working set by the soft rows at set-up, and rounding can make it write past that.
        roomy = self._sense.copy()
        roomy[np.flatnonzero(rho == 0)[-_SPARE:]] = _SOFT
        self._ready = model.setup(P, np.zeros(len(P)), G[rows], upper, -upper, roomy)[0] >= 0
        if self._ready and len(rho):
            self._ready = model.update(sense=self._sense) >= 0
        if self._ready and rho.any():
            model.soft_weights(rho_l=rho, rho_u=rho)

    def follows(self, later: np.ndarray) -> None:
        """Say for each row which one is the same a step later in a plan, for `move_on`."""
        own, place = self._sides.min(axis=0), np.zeros(len(self._g), int)
        place[self._sides] = np.arange(len(own))
        self._later = np.where(own < len(later), place[later[own.clip(max=len(later) - 1)]], self._later)

    def move_on(self) -> None:
        """Start the next solve from the last one's working set, a step earlier."""
        held = np.sign(self._multipliers.take(self._later)).astype(np.intc)
        self._start = self._sense + _HELD.take(held)

    def limit(self, iterations: int) -> None:
        """Stop each solve after this many iterations. The next one goes on from there."""
        self._model.settings = {"iter_limit": min(iterations, self.most_iterations)}

    def solve(self, q: Array, g: Array) -> Array | None:
        """The minimiser, or None."""
        self._given[...] = g
        self._g.take(self._sides, None, self._both, "clip")  # in place, which a small program notices
        upper, lower, flag = self._upper, np.negative(self._lower, self._lower), 0
        start, self._start = self._start, None
        # After a failed update, solve would answer the previous problem and call it a success.
        if self._ready and (flag := self._model.update(None, q, None, upper, lower, start)) == _INFEASIBLE:
            crossed, middle = (lower > upper) & (self._sense == _SOFT), (lower + upper) / 2
            upper[crossed] = lower[crossed] = middle[crossed]
            flag = self._model.update(None, q, None, upper, lower, self._sense)
        if self._ready and flag >= 0:
            y, _, flag, info = self._model.solve()
            if flag in _OPTIMAL or flag == _INEXACT:
                self.exact, self._multipliers = flag != _INEXACT, info["lam"]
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


def _paired(G: Array, weights: Array, nonnegative: int, tightest: Array | None) -> tuple[np.ndarray, int]:
    """For each constraint its upper and its lower row, and how many of the first are bounds on variables.

    Row len(G) stands for no bound, and the next for a bound of 0.
    """
    none, rows = len(G), G.round(_SAME) + 0.0
    bounds = [[none, none + (i < nonnegative)] for i in range(G.shape[1])]
    general, waiting = list[list[int]](), dict[tuple[float, bytes], list[int]]()
    for i in np.flatnonzero(np.abs(G).max(axis=1, initial=0) >= _ZERO_ROW).tolist():
        j, row = np.abs(rows[i]).argmax(), rows[i]
        side, plain = int(row[j] < 0), np.isinf(weights[i]) and np.count_nonzero(row) == abs(row[j]) == 1
        if tightest is None:
            general.append([i, none])
        elif plain and bounds[j][side] == none:
            bounds[j][side] = i
        elif (pair := waiting.pop((weights[i], (0.0 - row).tobytes()), None)) and tightest[
            [i, pair[0]]
        ].sum() >= 0:
            pair[1] = i
        else:
            general.append([i, none])
            waiting[weights[i], row.tobytes()] = general[-1]
    used = max((j + 1 for j, sides in enumerate(bounds) if sides != [none, none]), default=0)
    return np.array(bounds[:used] + general, int).reshape(-1, 2).T.copy(), used
