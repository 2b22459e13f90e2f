"""The linear model x⁺ = A x + B u + E d + G w + c, and the regions in which its signals lie."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from online.design.region import Array, Region


@dataclass(frozen=True, eq=False)
class LinearModel:
    """A discrete-time linear model in innovation form. d is known before u is chosen; w is not.

    Only the first `measured` states, y, are measured. The controller updates the others itself: to
    their prediction it adds `observer` times the innovation, which is y less its own prediction. G is
    built to match, so that hidden states which start right stay right. They are the memory of a lagged
    model, an observer's estimate, the last input, and the values that a rate or a mixed limit bounds.
    """

    A: Array
    B: Array
    E: Array  # no columns without known signals
    G: Array
    c: Array
    states: Region  # X
    inputs: Region  # U
    known: Region  # D
    disturbance: Region  # W, bounded
    hard: Region  # the box of states that is never left, unbounded by default
    measured: int
    sample_time: float | None = None  # seconds
    observer: Array | None = None  # (hidden, measured). None stands for zero

    def predict(self, x: Array, u: Array, d: Array) -> Array:
        """The next state without the disturbance."""
        return self.A @ x + self.B @ u + self.E @ d + self.c

    @cached_property
    def gain(self) -> Array:
        """What the whole state gains on its prediction for a unit of error in that of y."""
        gain = np.eye(len(self.A), self.measured)
        if self.observer is not None:
            gain[self.measured :] = self.observer
        return gain

    @cached_property
    def forgetting(self) -> Array:
        """The matrix that moves an error in the hidden states on by a step. It is stable."""
        m = self.measured
        return self.A[m:, m:] - self.gain[m:] @ self.A[:m, m:]

    @property
    def only_lags(self) -> bool:
        """Whether the hidden states are sums of the last few samples, which no disturbance can spoil."""
        return self.observer is None and not np.linalg.matrix_power(self.forgetting, len(self.A)).any()
