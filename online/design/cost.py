"""What the policy minimises. The guarantee rests on none of it."""

from dataclasses import dataclass

import numpy as np

from online.design.plant import Array

STEADY_WEIGHT = 30.0  # how many times as much S weighs in a steady plan: see `Cost.levelled`
_LEAST_LEVEL = 1e-12  # so that prices of 0 stay 0


@dataclass(frozen=True, eq=False)
class Cost:
    """With e = x − reference over the whole state, s = u − input_reference and Δ = u − the last input:

    each step costs eᵀ Q e + sᵀ R s + Δᵀ S Δ + priceᵀ u + state_priceᵀ x, and the plan's last state
    eᵀ terminal e + slopeᵀ e. `online.policy.targets` works out the input reference and the slope.
    """

    Q: Array
    R: Array
    reference: Array
    price: Array
    S: Array | None = None  # needs `Plant.previous`
    input_reference: Array | None = None
    auto_input: int | None = None  # 1 if the input reference is the input that holds the reference
    terminal: Array | None = None  # (n_x, n_x)
    terminal_slope: Array | None = None  # (n_x, n_x + n_u + n_x): with it, `terminal` is the cost to go
    state_price: Array | None = None  # (measured,)
    preferred: Array | None = None  # (2, measured): the lower and upper bounds that the plan keeps if it can
    efficiency: Array | None = None  # (n_u, 2, points): values of a known signal, and the efficiency at each
    efficiency_of: Array | None = None  # (n_u,): that signal's place, or −1 for an input with no efficiency
    price_level: Array | None = None  # (n_u + measured,): |price, state_price| · this is 1 for its own

    @property
    def economic(self) -> bool:
        """Whether it has a price or a preferred bound, which put the best plan on its limits."""
        on_states = self.state_price is not None and self.state_price.any()
        return bool(self.price.any() or on_states or self.preferred is not None)

    def paid(self, price: Array, known: Array) -> Array:
        """The price of each input over its efficiency. Both arguments have a row a step."""
        if self.efficiency is None or self.efficiency_of is None:
            return price
        price = price.copy()
        for i in np.flatnonzero(self.efficiency_of >= 0):
            price[:, i] /= np.interp(known[:, int(self.efficiency_of[i])], *self.efficiency[i])
        return price

    def levelled(self, price: Array, state_price: Array, steady: bool) -> tuple[Array, Array]:
        """A plan's prices, divided by what would otherwise multiply S and the weights of the bounds.

        That is their level, so that their unit does not matter. It is more in a `steady` plan, in which no
        price or bound changes: moving slowly then loses nothing, while a schedule pays for a quick switch.
        """
        if self.price_level is None:
            return price, state_price
        inputs = price.shape[1]
        level = sum(np.abs(price).dot(self.price_level[:inputs]).tolist()) / len(price)
        level += sum(np.abs(state_price).dot(self.price_level[inputs:]).tolist()) / len(state_price)
        level = (level + _LEAST_LEVEL) * (STEADY_WEIGHT if steady else 1)
        return price / level, state_price / level
