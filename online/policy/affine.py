"""The paper's policy: disturbance-affine MPC with soft state constraints."""

import numpy as np

from online.admissible import Admissible
from online.design import Design
from online.errors import DadMpcError
from online.plant import Array
from online.policy.first_input import FirstInput
from online.policy.gains import GainProgram, variable_count
from online.policy.prediction import Prediction
from online.policy.program import Program
from online.policy.responses import fixed_tightening, least_tightening, trial_tightenings
from online.situation import Situation


class UnsolvedError(DadMpcError):
    def __init__(self, message: str, guess: Array | None = None) -> None:
        super().__init__(message)
        self.guess = guess


def has_free_gains(design: Design) -> bool:
    return variable_count(design) <= 600 and not (design.sets and design.sets.method == "implicit")


class AffinePolicy:
    def __init__(self, design: Design, **kw) -> None:
        self._prediction = p = Prediction(design)
        admissible = Admissible(design)
        self._first = FirstInput(admissible, p.u_middle, p.u_scale)
        self._m = m = len(p.u_scale)
        self._planned, aux = len(p.P), admissible.auxiliaries
        D = self._first.directions
        G = np.block([[p.G, np.zeros((len(p.G), aux))], [D[:, :m], np.zeros((len(D), self._planned - m)), D[:, m:]]])
        P = np.pad(p.P, (0, aux)) + np.diag(np.concatenate([np.zeros(self._planned), np.full(aux, 1e-5)]))
        self._aux = np.zeros(aux)
        self._small = Program(P, G, p.weights)
        self._full = None
        if has_free_gains(design):
            self._base = least_tightening(design, p)
            self._trials = [t - self._base for t in trial_tightenings(design, p)]
            self._full = GainProgram(design, p, P, G, **({"eps": 0.0} | kw))
        else:
            self._base = fixed_tightening(design, p)
        self.count = [0, 0]

    def __call__(self, situation: Situation) -> Array:
        return self._prediction.u_middle + self._prediction.u_scale * self._plan(situation)[: self._m]

    def _plan(self, s: Situation) -> Array:
        p = self._prediction
        terms, half = p.terms(s), (s.w_upper - s.w_lower) / 2
        q, g, first = terms[: self._planned], terms[self._planned :], self._first.bounds(s.admissible)
        tight = g - self._base.dot(half)
        y = self._small.solve(np.concatenate((q, self._aux)), np.concatenate((tight, first)))
        if y is None:
            raise UnsolvedError("The solver found no plan.")
        s.admissible.witness = y[self._planned :]
        v = y[: self._planned]
        if self._full is None:
            return v
        spare = np.maximum(tight - p.G.dot(v), 0) + 1e-9
        for trial in self._trials:
            if (trial.dot(half) <= spare).all():
                self.count[0] += 1
                return v
        self.count[1] += 1
        self.last = q, np.concatenate((g, first)), half
        y = self._full.solve(*self.last)
        if y is None:
            raise UnsolvedError("The solver found no plan.", p.u_middle + p.u_scale * v[: self._m])
        return y
