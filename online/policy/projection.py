"""Moving an input into the admissible set."""

import numpy as np

from online.design.plant import Array
from online.design.scales import input_scale, middle
from online.guarantee.admissible import Admissible, TargetConstraints
from online.guarantee.chain import Chain
from online.guarantee.safeguard import Proposal
from online.solvers.nearest import Polyhedra, nearest_point
from online.solvers.scaling import MARGIN

_LIGHT = 1e-3  # the weight of a distance that only settles ties
_VERY_FAR = 1e6  # in natural units: a wanted input beyond this is drawn in, to keep the solver accurate
_PASSES = 3  # a later one starts near the answer, and is more accurate
_BEYOND = 1e7  # in natural units: further out than any move or ξ of an admissible input
_ROUNDING = MARGIN / 8  # of a row: rounding stays below this, as the check itself relies on


class Projector:
    """Least-distance problems on an admissible set, in a move of the input, in natural units, and ξ."""

    def __init__(self, chain: Chain) -> None:
        self._chain, plant = chain, chain.plant
        self._middle, self._scale = middle(plant.inputs), input_scale(plant)
        m = plant.inputs.size
        self._on_U = chain.limits.scaled.rows[:, :m]
        self._rated = np.zeros(2 * m, bool) if plant.rate is None else np.tile(np.isfinite(plant.rate), 2)
        both_ways = np.vstack([np.eye(m), -np.eye(m)])
        self._limits = Polyhedra(np.vstack([self._on_U * self._scale, both_ways[self._rated]]))
        self._matrices: dict[TargetConstraints, dict[float, Polyhedra]] = {}
        self._refutation: tuple[Polyhedra, Array, float] | None = None
        for target in chain.targets:  # now, so that no step has to
            self._rows(chain.constraints[target])

    def project(self, admissible: Admissible, wanted: Array, seek_witness: bool = False) -> Proposal | None:
        """The admissible input nearest to `wanted`, with its witness. None if there is none.

        With `seek_witness`, `wanted` may be admissible already, and lack only its ξ.
        """
        if self._chain.auxiliaries:
            if self.refutes(admissible):
                return None
            if seek_witness and (same := self._witnessed(admissible, admissible.clip(wanted))):
                return same
            found = self._pass(admissible, self._drawn_in(wanted), _LIGHT, patient=False)
            if found is not None:
                if admissible.check(found.u, found.witness):
                    return found
                wanted = found.u
        return self.any_near(admissible, wanted)

    def any_near(self, admissible: Admissible, wanted: Array, patient: bool = True) -> Proposal | None:
        """The same, but the size of ξ counts as much as the move. That is quicker, and better conditioned."""
        if self.refutes(admissible):
            return None
        u = self._drawn_in(wanted)
        for _ in range(_PASSES):
            found = self._pass(admissible, u, 1.0, patient)
            if found is None or admissible.check(found.u, found.witness):
                return found
            u = found.u
        return None

    def refutes(self, admissible: Admissible) -> bool:
        """Whether the weights that last showed a set empty show this one empty too, by Farkas' lemma.

        They mostly do from one recovering step to the next, and that saves a search.
        """
        if self._refutation is None:
            return False
        rows, weights, least = self._refutation
        same = rows is self._rows(admissible.constraints)[1.0]
        return same and bool(weights @ self._bounds(admissible, self._chain.limits.anchor) < least)

    def within_limits(self, admissible: Admissible, wanted: Array) -> Array:
        """An input near `wanted` that keeps U and its rate, whatever the target."""
        u = admissible.clip(wanted)
        for _ in range(_PASSES):
            if self._chain.limits.meets_rows(u):
                break
            u = self._drawn_in(u)
            if (move := self._limits.search(self._limit_bounds(admissible, u))[0]) is not None:
                u = admissible.clip(u + self._scale * move)
        return u

    def _pass(self, admissible: Admissible, u: Array, weight: float, patient: bool) -> Proposal | None:
        """The input and the ξ that minimise ‖move‖² + weight² ‖ξ‖²."""
        rows = self._rows(admissible.constraints)
        y, weights = rows[weight].search(self._bounds(admissible, u), patient)
        if y is None:
            least = -_BEYOND * np.abs(weights @ rows[1.0].G).sum() - _ROUNDING * weights.sum()
            self._refutation = rows[1.0], weights, least
            return None
        return Proposal(admissible.clip(u + self._scale * y[: len(u)]), y[len(u) :] / weight)

    def _witnessed(self, admissible: Admissible, u: Array) -> Proposal | None:
        on_u, on_xi, bounds = admissible.rows()
        witness = nearest_point(on_xi, bounds - on_u @ u + MARGIN / 8, patient=False)
        return Proposal(u, witness) if admissible.check(u, witness) else None

    def _drawn_in(self, u: Array) -> Array:
        """u, moved straight towards the middle of U if it is very far from there."""
        away = np.clip(u, -1e100, 1e100) - self._middle
        return self._middle + away / max(1.0, np.abs(away / self._scale).max() / _VERY_FAR)

    def _rows(self, constraints: TargetConstraints) -> dict[float, Polyhedra]:
        """The rows of U, the rate and the target, for each weight on ξ. Implicit sets all have the same."""
        if constraints not in self._matrices:
            rows, m, known = constraints.scaled.rows, len(self._scale), self._matrices
            same = next((known[other] for other in known if np.array_equal(other.scaled.rows, rows)), None)
            if same is None:
                on_u = np.vstack([self._limits.G, rows[:, :m] * self._scale])
                on_xi = np.pad(rows[:, m:], ((len(self._limits.G), 0), (0, 0)))
                same = {weight: Polyhedra(np.hstack([on_u, on_xi / weight])) for weight in (_LIGHT, 1.0)}
            known[constraints] = same
        return self._matrices[constraints]

    def _bounds(self, admissible: Admissible, origin: Array) -> Array:
        """The right-hand side of those rows, for a move from `origin`."""
        on_u, _, bounds = admissible.rows()
        return np.concatenate([self._limit_bounds(admissible, origin), bounds - on_u @ origin])

    def _limit_bounds(self, admissible: Admissible, origin: Array) -> Array:
        lower, upper = admissible.position.bounds
        of_rate = np.concatenate([upper - origin, origin - lower]) / np.tile(self._scale, 2)
        return np.concatenate([self._chain.limits.scaled.offset - self._on_U @ origin, of_rate[self._rated]])
