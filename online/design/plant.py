"""The plant: a linear model, with its sensors' noise, its further limits and its uncertainty."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from online.design.model import LinearModel
from online.design.region import Array, Region
from online.design.rest import at_rest

__all__ = ["Array", "Plant", "Region"]


@dataclass(frozen=True, eq=False)
class Plant(LinearModel):
    """Each rate and mixed limit is a hidden state with a limit in `hard`. Corners make it polytopic."""

    noise: Array | None = None  # (measured,): the most by which a reading is off. See `as_read`
    setback: Array | None = None  # (2, measured): the widest lower and upper bounds that the sets follow
    previous: int | None = None  # the states from this one on hold the last input, one for each
    rate: Array | None = None  # (n_u,): the most by which an input changes in a step
    A_corners: Array | None = None  # (k, n_x, n_x): the true A and B are any mix of these pairs
    B_corners: Array | None = None  # (k, n_x, n_u)

    @cached_property
    def as_read(self) -> "Plant":
        """The plant with each limit drawn in by the noise: a reading within it proves the true value is.

        The sets, their certificates and the count of violations are all about this plant.
        """
        if self.noise is None:
            return self
        noise = np.pad(self.noise, (0, self.states.size - self.measured))
        setback = None if self.setback is None else self.setback + np.outer([1, -1], self.noise)
        states, hard = self.states.drawn_in(noise), self.hard.drawn_in(noise)
        return replace(self, states=states, hard=hard, setback=setback, noise=None)

    @cached_property
    def models(self) -> tuple[Array, Array]:
        """A and B at each corner, stacked. A certain model is its own one corner."""
        if self.A_corners is None or self.B_corners is None:
            return self.A[None], self.B[None]
        return self.A_corners, self.B_corners

    def at_rest(self, y: Array, d: Array) -> Array:
        """The whole state for a measurement y with no past: as if y and d had always held."""
        return at_rest(self, y, d)
