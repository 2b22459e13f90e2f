"""How a plan is carried out: the fallback law whose existence makes the sets invariant.

The controller never runs this law. A plan is ξ = (v_0, …, v_{L−1}, θ): L free moves, and a set point
(x_θ, u_θ), linear in θ, at which to come to rest. With s = (d, w) and all measured from `rest`,

    u = u_θ + K (x − x_θ) + v_0 + F_0 s,    v_i⁺ = v_{i+1} + F_{i+1} s,    θ⁺ = HOLD · θ.

F_0 does not act on w, which is not known in time. So ζ = (x, ξ) follows ζ⁺ = Φ ζ + Γ s, and the
outputs are y = C ζ + D s.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from online.plant import Array
from precompute.sets.implicit.model import Model

HOLD = 1 - 1e-4  # just below 1, so that the bounds on the set point are kept with room to spare
_SETTLED = 1e-4  # of a transient's first size: what is left is summed as one term


@dataclass(frozen=True)
class Law:
    model: Model
    K: Array
    F: Array  # (L + 1, inputs, signals)
    rest: Array  # an equilibrium (x, u) of the model

    @property
    def length(self) -> int:
        """L."""
        return len(self.F) - 1

    @cached_property
    def settling_steps(self) -> int:
        """About how long a transient lasts under K."""
        rate = np.abs(np.linalg.eigvals(self.model.A + self.model.B @ self.K)).max()
        return len(self.model.A) + int(np.log(_SETTLED) / np.log(max(rate, _SETTLED)))

    @cached_property
    def set_points(self) -> Array:
        """(x_θ, u_θ) as a matrix over θ."""
        return self.model.equilibria(HOLD)

    @cached_property
    def gain(self) -> Array:
        """u as a matrix over ζ."""
        m, n = self.K.shape
        return np.hstack(
            [self.K, np.eye(m, m * self.length), self.set_points[n:] - self.K @ self.set_points[:n]]
        )

    @cached_property
    def Phi(self) -> Array:
        m, n = self.K.shape
        Phi = block_diag(self.model.A, np.eye(m * self.length, k=m), HOLD * np.eye(self.set_points.shape[1]))
        Phi[:n] += self.model.B @ self.gain
        return Phi

    @cached_property
    def Gamma(self) -> Array:
        held = np.zeros((self.set_points.shape[1], self.F.shape[2]))
        return np.vstack([self.model.Gamma + self.model.B @ self.F[0], *self.F[1:], held])

    @cached_property
    def C(self) -> Array:
        return self.model.C @ np.vstack([np.eye(len(self.model.A), len(self.Phi)), self.gain])

    @cached_property
    def D(self) -> Array:
        return self.model.C[:, len(self.model.A) :] @ self.F[0]

    def transients(self, most_steps: int) -> Array:
        """C, C Φ, C Φ², … over (x, v) until they settle, and as a last term the sum of all the others."""
        size = len(self.Phi) - self.set_points.shape[1]
        Phi, terms = self.Phi[:size, :size], [self.C[:, :size]]
        for _ in range(self.length + min(self.settling_steps, most_steps)):
            terms.append(terms[-1] @ Phi)
        terms[-1] = np.linalg.solve((np.eye(size) - Phi).T, terms[-1].T).T
        return np.array(terms)

    def spread(self, most_steps: int) -> Array:
        """How far above and below its set point the signals can drive each output in the long run."""
        transients = self.transients(most_steps)
        responses = np.concatenate([self.D[None], transients @ self.Gamma[: transients.shape[2]]])
        return self.model.spread(responses).sum(axis=1)
