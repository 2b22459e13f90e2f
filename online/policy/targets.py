"""What the cost aims at, which follows the reference, the prices and what pushes the state.

The `push` is all that moves the state but A x + B u: E d + c and the disturbance that is expected.
"""

import numpy as np

from online.design import Design
from online.design.plant import Array, Plant
from online.design.scales import input_scale, middle, radius, state_scale

_BIAS_GAIN = 0.05  # a steady error is learnt in some 20 steps, and 2.5% of the noise's variance gets in
_FINEST = 2e-6  # of a state's scale: the least width of G W
_RANK = 1e-10  # in natural units, a smaller singular value is rounding


def bias_gain(design: Design) -> float:
    """The share of each error in the prediction that goes into the estimate of a steady error."""
    cost, chosen = design.cost, design.settings.bias_gain
    if chosen is not None:
        return chosen
    return _BIAS_GAIN if cost.auto_input or cost.input_reference is not None else 0.0


class OffsetEstimator:
    """The running mean of the innovations, with which the plan is offset-free."""

    def __init__(self, design: Design) -> None:
        plant, self.gain = design.plant, bias_gain(design)
        G = plant.G[: plant.measured]
        self._usual, self._most = G @ middle(plant.disturbance), 2 * np.abs(G) @ radius(plant.disturbance)
        self._most = np.maximum(self._most, _FINEST * state_scale(plant)[: plant.measured])

    def updated(self, bias: Array | None, innovation: Array) -> Array:
        """A spike counts for no more than the whole width of G W."""
        bias = self._usual if bias is None else bias
        return bias + self.gain * np.minimum(np.maximum(innovation - bias, -self._most), self._most)


class Targets:
    """Two affine maps. Their arguments are vectors, or matrices with a column for each case.

    The input reference is `given` + `by_reference` · reference + `by_push` · push with "auto". Otherwise
    `by_push` acts on the steady error alone: the plant then settles where its model would.
    """

    def __init__(self, design: Design) -> None:
        self._cost = cost = design.cost
        self._previous = design.plant.previous
        n, m = design.plant.B.shape
        self.given = np.zeros(m) if cost.input_reference is None else cost.input_reference
        # The plan's last state pays its price once, or with the cost to go, for all that follows too.
        self.by_state_price = (np.eye(n) if cost.terminal_slope is None else cost.terminal_slope)[
            :, : design.plant.measured
        ]
        self.by_reference, self.by_push = np.zeros((2, m, n))
        if cost.auto_input or bias_gain(design):
            by_reference, self.by_push, constant = _holding_input(design.plant, cost.Q)
            if cost.auto_input:
                self.by_reference, self.given = by_reference, constant

    def input(self, reference: Array, push: Array, error: Array, one: Array | float = 1.0) -> Array:
        """The input from which R measures. `error` is the steady error's part of the push."""
        moved = self.by_push @ (push if self._cost.auto_input else error)
        return np.multiply.outer(self.given, one) + self.by_reference @ reference + moved

    def stage_costs(
        self, x: Array, u: Array, reference: Array, price: Array, push: Array, error: Array
    ) -> float:
        """The sum of the stage costs. Here the arguments have a row for each step."""
        cost, e = self._cost, x - reference
        off = u - self.input(reference.T, push.T, error.T, np.ones(len(u))).T
        total = np.sum(e @ cost.Q * e) + np.sum(off @ cost.R * off) + np.sum(price * u)
        if cost.S is not None:
            change = u - x[:, self._previous :][:, : u.shape[1]]
            total += np.sum(change @ cost.S * change)
        return float(total)

    def slope(
        self,
        reference: Array,
        price: Array,
        input_reference: Array,
        push: Array,
        state_price: Array | None = None,
    ) -> Array:
        """The gradient of the last state's cost at the reference, if all five hold from the plan's end on."""
        cost = self._cost
        priced = np.zeros_like(reference) if state_price is None else self.by_state_price @ state_price
        if cost.terminal is None or cost.terminal_slope is None:
            return priced
        linear = np.concatenate([-2 * cost.Q @ reference, price - 2 * cost.R @ input_reference, push])
        return cost.terminal_slope @ linear + 2 * cost.terminal @ reference + priced


def _holding_input(plant: Plant, Q: Array) -> tuple[Array, Array, Array]:
    """The input of the equilibrium nearest to the reference by Q: on the reference, on the push, a constant.

    Among inputs that do equally well it is the one nearest to the middle of U.
    """
    x_unit, u_unit, n = state_scale(plant), input_scale(plant), len(plant.A)
    movable = plant.inputs.extent[0] < plant.inputs.extent[1]
    rest = np.hstack([(plant.A - np.eye(n)) * x_unit, plant.B * u_unit * movable]) / x_unit[:, None]
    reference, push, one = np.split(np.eye(2 * n + 1), [n, 2 * n])
    centre = middle(plant.inputs)[:, None] * one
    inverse, free = _solutions(rest)
    z = -inverse @ ((push + plant.B @ centre) / x_unit[:, None])

    values, vectors = np.linalg.eigh(Q * np.outer(x_unit, x_unit))
    top = values.max() or 1.0
    root = (vectors * np.sqrt(np.where(values > 1e-14 * top, values / top, 0.0))).T
    for rows, wanted in [
        (np.pad(root, ((0, 0), (0, len(u_unit)))), root @ (reference / x_unit[:, None])),
        (np.eye(len(z))[n:], 0.0),
    ]:
        inverse, left = _solutions(rows @ free)
        z, free = z + free @ inverse @ (wanted - rows @ z), free @ left
    u = centre + (u_unit * movable)[:, None] * z[n:]
    return u[:, :n], u[:, n:-1], u[:, -1]


def _solutions(matrix: Array) -> tuple[Array, Array]:
    """The pseudo-inverse of a matrix of order one, and a basis of its null space."""
    left, values, right = np.linalg.svd(matrix)
    rank = np.count_nonzero(values > _RANK)
    return right[:rank].T / values[:rank] @ left[:, :rank].T, right[rank:].T
