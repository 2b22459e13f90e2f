"""The controllers that the paper compares, for the example's one input.

FRI-Rob and FSI-Prob (Korda et al. 2012) and Ada (Oldewurtel et al. 2013) are reconstructed: the paper
gives no settings for them.
"""

from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import Any

import daqp
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.limit import NOISE, W_MAX
from benchmarks.paper.loop import PROBLEM, Law
from online import Controller, Step
from online.design import Design, Sets
from online.design.plant import Array, Region
from online.errors import DadMpcError
from online.policy import AffinePolicy
from online.solvers.program import NO_BOUND
from precompute.feedback import regulator
from precompute.problem import read_problem
from precompute.sets.explicit import explicit_sets


class Dad:
    """DAD-MPC with the given keywords of `Controller`. It keeps its steps."""

    def __init__(self, design: Design, **options: Any) -> None:
        self.controller = Controller(design, **options)
        self.steps: list[Step] = []

    def __call__(self, x: Array, t: int, violations: int) -> Array:
        self.steps.append(self.controller.step(x))
        return self.steps[-1].u


def lqr(design: Design) -> Law:
    """The infinite-horizon regulator, clipped to U."""
    plant, cost = design.plant, design.cost
    gain = regulator(plant.A, plant.B, cost.Q, cost.R.item())
    assert gain is not None
    return lambda x, t, violations: gain.dot(x).clip(plant.inputs.lower, plant.inputs.upper)


def robust(design: Design) -> Law:
    """The disturbance-affine MPC at the whole of W, with no invariant set."""
    design = replace(design, sets=None)  # in backup mode at α = 0, the backup policy runs at every step
    return Dad(design, alpha=0, bound="robust", backup=AffinePolicy(design))


class NominalMpc:
    """Open-loop MPC with w = 0 and inputs in U. With a weight λ, F x_i ≤ f − h_i holds softly."""

    def __init__(self, design: Design, weight: float | None = None) -> None:
        plant, N = design.plant, design.settings.horizon
        powers = [np.linalg.matrix_power(plant.A, k) for k in range(N + 1)]
        free = np.vstack(powers[1:])  # x_1 … x_N = free x_0 + forced u
        forced = np.sum([np.kron(np.eye(N, k=-k), powers[k] @ plant.B) for k in range(N)], axis=0)
        Q = np.kron(np.diag(np.arange(N) < N - 1), design.cost.Q)
        F, f = np.kron(np.eye(N), plant.states.rows[0]), np.tile(plant.states.rows[1], N)
        if weight is None:
            F, f = F[:0], f[:0]

        hessian = np.diag(np.concatenate([np.zeros(N), np.full(len(f), weight or 0.0)]))
        hessian[:N, :N] = forced.T @ Q @ forced + np.kron(np.eye(N), design.cost.R)
        self._gradient = np.vstack([forced.T @ Q @ free, np.zeros((len(f), len(plant.A)))])
        self._u_max, self._f, self._slope = np.tile(plant.inputs.upper, N), f, F @ free
        lower = np.concatenate([np.tile(plant.inputs.lower, N), np.full(len(f), -NO_BOUND)])
        rows = np.hstack([F @ forced, -np.eye(len(f))])
        self._solver = daqp.Model()
        self._solver.setup(hessian, np.zeros(len(hessian)), rows, np.concatenate([self._u_max, f]), lower)

    def __call__(self, x: Array, tightening: Array | float = 0.0) -> Array:
        upper = np.concatenate([self._u_max, self._f - tightening - self._slope.dot(x)])
        self._solver.update(f=self._gradient.dot(x), bupper=upper)
        plan, _, flag, _ = self._solver.solve()
        if flag < 1:
            raise DadMpcError(f"DAQP did not solve the nominal MPC at x = {x} (flag {flag}).")
        return np.array(plan[:1])


class FriRob:
    """Nominal MPC whose next state lies in S_r for every w in W, and in X once no violation is left.

    r is the number of violations in a row that V_t ≤ α can afford, from 1 to `sets`. With one input,
    clipping to those rows is the same as adding them to the MPC.
    """

    def __init__(self, design: Design, alpha: float, sets: int) -> None:
        assert design.sets is not None
        self._plant, self._targets = design.plant, design.sets.targets[: sets + 1]
        self._alpha, self._mpc = Fraction(repr(alpha)), NominalMpc(design)

    def __call__(self, x: Array, t: int, violations: int) -> Array:
        return self._clip(self._mpc(x), x, *self._landing(self._level(t, violations)))

    def _level(self, t: int, violations: int) -> int:
        return (self._alpha * t - violations) // (1 - self._alpha)

    def _landing(self, level: int) -> tuple[Array, Array]:
        """Rows on A x + B u that put the next state in S_level, or at level 0 in S_1 ∩ X."""
        target = self._targets[max(0, min(level, len(self._targets) - 1))]
        return target.H, target.h - target.reach - target.room / 2

    def _clip(self, u: Array, x: Array, H: Array, h: Array) -> Array:
        """The input nearest to u with H (A x + B u) ≤ h."""
        plant = self._plant
        gain, slack = H.dot(plant.B[:, 0]), h - H.dot(plant.A.dot(x))
        most = np.min(slack[gain > 0] / gain[gain > 0], initial=plant.inputs.upper[0])
        least = np.max(slack[gain < 0] / gain[gain < 0], initial=plant.inputs.lower[0])
        return u.clip(least, most)


class FsiProb(FriRob):
    """As FRI-Rob, but the next state need lie in X only over a centred box of true probability 1 − β_t.

    β_t = α (t + 1) − n_t, clipped to [α, 1]. S_1 is invariant for the box of β = α, and so larger.
    """

    def __init__(self, design: Design, alpha: float, sets: int) -> None:
        super().__init__(replace(design, sets=_stochastic_sets(alpha)), alpha, sets)

    def __call__(self, x: Array, t: int, violations: int) -> Array:
        H, h = self._landing(max(self._level(t, violations), 1))
        beta = max(self._alpha * (t + 1) - violations, self._alpha)
        if beta < 1:
            F, f = self._plant.states.rows
            H, h = np.vstack([H, F]), np.concatenate([h, f - _half_width(float(beta))])
        return self._clip(self._mpc(x), x, H, h)


@cache
def _half_width(beta: float) -> float:
    """Of the square that holds w with probability 1 − β."""
    return float(NOISE.ppf((1 + np.sqrt(1 - beta)) / 2))


@cache
def _stochastic_sets(alpha: float) -> Sets:
    """Landing in X over a smaller box is landing in a wider X over all of W: the sets are that plant's."""
    problem, spare = read_problem(PROBLEM), W_MAX - _half_width(alpha)
    X = problem.plant.states
    wider = Region.box(X.names, X.lower - spare, X.upper + spare)
    return explicit_sets(replace(problem.plant, states=wider), problem.count)


class Ada:
    """Nominal MPC whose soft rows are tightened by h, with h ← h (1 − (α − V_t + (2α − 1)/(2t))/γ).

    h starts at the most that the logged disturbances add to each row in open loop, and never passes it.
    """

    def __init__(self, design: Design, alpha: float, gamma: float, weight: float) -> None:
        assert design.calibration is not None
        plant, N = design.plant, design.settings.horizon
        spells = sliding_window_view(design.calibration.residuals, N, axis=0)
        drift, worst = np.zeros(spells.shape[:2]), []
        for i in range(N):
            drift = drift @ plant.A.T + spells[:, :, i]
            worst.append((drift @ plant.states.rows[0].T).max(axis=0))
        self._worst, self._share = np.concatenate(worst), 1.0
        self._alpha, self._gamma, self._mpc = alpha, gamma, NominalMpc(design, weight)

    def __call__(self, x: Array, t: int, violations: int) -> Array:
        if t:
            spare = self._alpha - violations / t + (2 * self._alpha - 1) / (2 * t)
            self._share = min(self._share * (1 - spare / self._gamma), 1.0)
        return self._mpc(x, self._share * self._worst)
