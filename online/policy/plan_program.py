"""The small program. With fixed gains it is the whole policy, and the one that `dadmpc export` writes."""

import numpy as np

from online.design import Design
from online.design.plant import Array
from online.design.scales import radius
from online.guarantee.chain import Chain
from online.policy.first_input import FirstInput
from online.policy.prediction import Prediction
from online.policy.situation import Situation, is_priced
from online.solvers.nearest import nearest_point
from online.solvers.program import TOLERANCE, Program

_AUXILIARY_WEIGHT = 1e-5  # on ξ, which has no cost of its own: DAQP needs a positive definite Hessian
_STRONGEST = 1e6  # of a price or a reference. Vast ones keep their direction, and the rows their digits
_SLIGHT = 1e-3  # in natural units: an answer that must move further to be admissible is no answer


class PlanProgram:
    """min ½ yᵀ P y + qᵀ y + Σ weights · σ²  subject to  G y ≤ g + σ, in y = (v, ξ).

    P, G and the weights depend on the design alone. The first `rows` rows are the prediction's, and lose
    `tightening` · the half-widths of the box, as room for disturbances. The others are `first.directions`,
    which make u_0 admissible. A row whose weight is infinite has no slack σ.
    The input is u_middle + u_scale · v_0.
    """

    def __init__(self, design: Design, prediction: Prediction, tightening: Array) -> None:
        self.prediction = p = prediction
        chain = Chain(design)
        self.first = FirstInput(chain, p.u_middle, p.u_scale)
        self.inputs, self.planned, self.rows = m, planned, rows = len(p.u_scale), len(p.P), len(p.G)
        extra, first = chain.auxiliaries, np.insert(self.first.directions, [m] * (planned - m), 0, axis=1)
        self.P = np.pad(p.P, (0, extra)) + np.diag(np.pad(np.full(extra, _AUXILIARY_WEIGHT), (planned, 0)))
        self.G = np.vstack([np.pad(p.G, ((0, 0), (0, extra))), first])
        self.weights = np.pad(p.weights, (0, len(first)), constant_values=np.inf)
        # Two soft rows can be one only where their margins cannot pass each other.
        margins = tightening @ radius(design.plant.disturbance)
        spare = np.pad(p.bounds(p.usual.lower, p.usual.upper, None, None) - margins, (0, len(first)))
        self.solver = Program(self.P, self.G, self.weights, tightest=spare)
        later = np.arange(len(self.G))
        for start, count, steps in [
            (0, len(p.state_rows), p.steps),
            (rows - len(p.input_bounds), len(p.input_rows), p.steps - 1),
        ]:
            later[start : start + count * max(steps - 1, 0)] += count
        self.solver.follows(later)

        # One product with θ writes q and the first rows of g. The forecasts' terms join the column of its 1.
        size = len(self.P)
        places = np.concatenate([np.arange(planned), size + np.arange(rows)])
        self._by_theta = np.zeros((size + rows, p.by_theta.shape[1]))
        self._by_theta[places] = p.by_theta
        self._by_theta[size:] -= tightening @ p.half_width
        terms = np.zeros(size + len(self.G))
        self.q, self.g = terms[:size], terms[size:]
        self._predicted, self._admissible = terms[: size + rows], terms[size + rows :]
        self._on_plan, self._on_first, self._bounds = self.G[:rows], self.G[rows:], self.g[:rows]
        self._q_fixed, self._g_fixed = np.split(p.by_theta[:, p.one], [planned])
        self._q_given, self._g_given = self._by_theta[:planned, p.one], self._by_theta[size:, p.one]
        self._last: Situation | None = None
        self.priced = self._economic = design.cost.economic  # whether the situation in place has a price
        self._to_input = np.eye(m, size) * p.u_scale[:, None]
        self._u_middle = p.u_middle if p.u_middle.any() else None

    def place(self, s: Situation) -> Array:
        """Set q and g, and return θ. The forecasts are read-only, so the same arrays give the same terms."""
        p, last, self._last = self.prediction, self._last, s
        if not (
            last
            and s.reference is last.reference
            and s.price is last.price
            and s.state_price is last.state_price
            and s.steady is last.steady
        ):
            slope = p.slope(s)
            if (size := slope.dot(slope) ** 0.5) > _STRONGEST:
                slope *= _STRONGEST / size
            np.add(self._q_fixed, slope, self._q_given)
            self.priced = self._economic or is_priced(s)
            if np.count_nonzero(s.price != s.price[0]):  # then the last plan is best tried a step earlier
                self.solver.move_on()
        if not (
            last
            and s.lower is last.lower
            and s.upper is last.upper
            and s.preferred_lower is last.preferred_lower
            and s.preferred_upper is last.preferred_upper
        ):
            np.add(
                self._g_fixed, p.bounds(s.lower, s.upper, s.preferred_lower, s.preferred_upper), self._g_given
            )
        self._by_theta.dot(theta := p.theta(s), self._predicted)
        self.first.bounds(s.admissible, self._admissible)
        return theta

    def solve(self) -> Array | None:
        """The best y for q and g, or None."""
        solver = self.solver
        y = solver.solve(self.q, self.g)
        if y is None and not solver.infeasible:
            y = solver.solve_again(self.q, self.g)
        return y if y is None or solver.exact else self.polished(y)

    def spare(self, y: Array) -> Array:
        """What each of the prediction's rows has to spare."""
        return self._bounds - self._on_plan.dot(y)

    def polished(self, y: Array) -> Array | None:
        """An answer that rounding has left just outside the admissible set, moved into it."""
        spare = self._admissible - self._on_first.dot(y)
        if not len(spare) or min(spare.tolist()) >= -2 * TOLERANCE:
            return y
        unit = -spare.min()
        move = nearest_point(self._on_first, spare / unit)
        return None if move is None or unit * np.abs(move).max() > _SLIGHT else y + unit * move

    def first_input(self, y: Array) -> Array:
        u = self._to_input.dot(y)
        return u if self._u_middle is None else u + self._u_middle
