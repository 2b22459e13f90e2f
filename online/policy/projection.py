"""Moving an input into the admissible set."""

import numpy as np

from online.design.plant import Array
from online.design.scales import input_scale, middle
from online.errors import DadMpcError
from online.guarantee.admissible import ROOM, Admissible, Landing
from online.guarantee.chain import Chain
from online.solvers.nearest import Polyhedra, nearest_point

_LIGHT = 1e-3  # the weight of a distance that only settles ties
_VERY_FAR = 1e6  # in natural units: a wanted input beyond this is drawn in, to keep the solver accurate
_PASSES = 3  # a later one starts near the answer, and is more accurate
_BEYOND = 1e7  # in natural units: further out than any move or ξ of an admissible input
_ROUNDING = ROOM / 8  # of a row: rounding stays below this, as the check itself relies on


class Projector:
    """Least-distance problems on an admissible set, in a move of the input, in natural units, and ξ."""

    def __init__(self, chain: Chain) -> None:
        self._chain, plant = chain, chain.plant
        self._middle, self._scale = middle(plant.inputs), input_scale(plant)
        U, m = chain.within_U, plant.inputs.size
        self._on_U = U.rows[:, :m]
        move = nearest_point(self._on_U * self._scale, U.offset - self._on_U @ self._middle)
        found = (
            None
            if move is None
            else np.clip(self._middle + self._scale * move, plant.inputs.lower, plant.inputs.upper)
        )
        if found is None or not chain.in_U(found):
            raise DadMpcError("The rows H and h under [inputs] leave no room for an input. Widen them.")
        self.anchor = found  # an input in U
        self._rated = np.zeros(2 * m, bool) if plant.rate is None else np.tile(np.isfinite(plant.rate), 2)
        both_ways = np.vstack([np.eye(m), -np.eye(m)])
        self._limits = Polyhedra(np.vstack([self._on_U * self._scale, both_ways[self._rated]]))
        self._matrices: dict[Landing, dict[float, Polyhedra]] = {}
        self._refutation: tuple[Polyhedra, Array, float] | None = None
        for landing in chain.landings:  # now, so that no step has to
            self._rows(landing)

    def project(self, admissible: Admissible, wanted: Array, seek_witness: bool = False) -> Array | None:
        """The admissible input nearest to `wanted`, checked. None if there is none.

        With `seek_witness`, `wanted` may be admissible already, and lack only its ξ.
        """
        if self._chain.auxiliaries:
            if self.refutes(admissible):
                return None
            if seek_witness and self._is_admissible(admissible, clipped := admissible.clip(wanted)):
                return clipped
            u, admitted = self._pass(admissible, self._drawn_in(wanted), _LIGHT, patient=False)
            if admitted:
                return u
            wanted = wanted if u is None else u
        return self.any_near(admissible, wanted)

    def any_near(self, admissible: Admissible, wanted: Array, patient: bool = True) -> Array | None:
        """The same, but the size of ξ counts as much as the move. That is quicker, and better conditioned."""
        u = None if self.refutes(admissible) else self._drawn_in(wanted)
        for _ in range(_PASSES):
            if u is None:
                break
            u, admitted = self._pass(admissible, u, 1.0, patient)
            if admitted:
                return u
        return None

    def refutes(self, admissible: Admissible) -> bool:
        """Whether the weights that last showed a set empty show this one empty too, by Farkas' lemma.

        They mostly do from one recovering step to the next, and that saves a search.
        """
        if self._refutation is None:
            return False
        rows, weights, least = self._refutation
        same = rows is self._rows(admissible.landing)[1.0]
        return same and bool(weights @ self._bounds(admissible, self.anchor) < least)

    def within_limits(self, admissible: Admissible, wanted: Array) -> Array:
        """An input near `wanted` that keeps U and its rate, whatever the target."""
        u = admissible.clip(wanted)
        for _ in range(_PASSES):
            if self._chain.in_U(u):
                break
            u = self._drawn_in(u)
            if (move := self._limits.search(self._limit_bounds(admissible, u))[0]) is not None:
                u = admissible.clip(u + self._scale * move)
        return u if self._chain.in_U(u) else self.anchor.copy()

    def _pass(
        self, admissible: Admissible, u: Array, weight: float, patient: bool
    ) -> tuple[Array | None, bool]:
        """The input that minimises ‖move‖² + weight² ‖ξ‖², and whether it passes the check."""
        rows = self._rows(admissible.landing)
        y, weights = rows[weight].search(self._bounds(admissible, u), patient)
        if y is None:
            least = -_BEYOND * np.abs(weights @ rows[1.0].G).sum() - _ROUNDING * weights.sum()
            self._refutation = rows[1.0], weights, least
            return None, False
        u = admissible.clip(u + self._scale * y[: len(u)])
        return u, admissible.check(u, admissible.predict(u), y[len(u) :] / weight)

    def _is_admissible(self, admissible: Admissible, u: Array) -> bool:
        on_u, on_xi, bounds = admissible.rows()
        witness = nearest_point(on_xi, bounds - on_u @ u + ROOM / 8, patient=False)
        return admissible.check(u, admissible.predict(u), witness)

    def _drawn_in(self, u: Array) -> Array:
        """u, moved straight towards the middle of U if it is very far from there."""
        away = np.clip(u, -1e100, 1e100) - self._middle
        return self._middle + away / max(1.0, np.abs(away / self._scale).max() / _VERY_FAR)

    def _rows(self, landing: Landing) -> dict[float, Polyhedra]:
        """The rows of U, the rate and the landing, for each weight on ξ. Implicit sets all have the same."""
        if landing not in self._matrices:
            rows, m, known = landing.aim.rows, len(self._scale), self._matrices
            same = next((known[other] for other in known if np.array_equal(other.aim.rows, rows)), None)
            if same is None:
                on_u = np.vstack([self._limits.G, rows[:, :m] * self._scale])
                on_xi = np.pad(rows[:, m:], ((len(self._limits.G), 0), (0, 0)))
                same = {weight: Polyhedra(np.hstack([on_u, on_xi / weight])) for weight in (_LIGHT, 1.0)}
            known[landing] = same
        return self._matrices[landing]

    def _bounds(self, admissible: Admissible, origin: Array) -> Array:
        """The right-hand side of those rows, for a move from `origin`."""
        on_u, _, bounds = admissible.rows()
        return np.concatenate([self._limit_bounds(admissible, origin), bounds - on_u @ origin])

    def _limit_bounds(self, admissible: Admissible, origin: Array) -> Array:
        position = admissible.position
        of_rate = np.concatenate([position.upper - origin, origin - position.lower]) / np.tile(self._scale, 2)
        return np.concatenate([self._chain.within_U.offset - self._on_U @ origin, of_rate[self._rated]])
