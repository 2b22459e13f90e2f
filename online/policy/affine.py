"""The default policy: disturbance-affine MPC with soft state constraints.

With fixed gains, a step solves the small program with the margins that those gains need.

With free gains, as in the paper, it first solves that program with margins that no gains can undercut.
If one of a few stored gains makes that plan feasible for the full problem, at the same slack, the plan
is the full optimum. Otherwise the full program is solved. Where that fails or would be slow, the fixed
gains serve. So they do under a price, where free gains would keep the plan off the limits of U.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from online.design import Design
from online.design.plant import Array
from online.errors import UnsolvedError
from online.guarantee.limits import at_most
from online.guarantee.safeguard import Proposal
from online.policy.estimator import learned_estimator
from online.policy.gains import GainProgram, has_free_gains
from online.policy.plan_program import PlanProgram
from online.policy.prediction import Prediction
from online.policy.responses import fixed_responses, fixed_tightening, least_tightening, trial_tightenings
from online.policy.situation import Situation
from online.solvers.program import TOLERANCE


class AffinePolicy:
    """The default policy for a design. Its variables are the planned inputs v and then ξ."""

    def __init__(self, design: Design) -> None:
        design = replace(design, plant=design.plant.as_read)
        self._prediction = p = Prediction(design)
        self.tightening = fixed_tightening(design, p)
        learned, free = learned_estimator(design), has_free_gains(design)
        self._refine = learned.margins(fixed_responses(design, p), len(p.G)) if learned else None
        self._placed = least_tightening(design.plant, p) if free else self.tightening
        self.program = PlanProgram(design, p, self._placed)
        self._full = GainProgram(design.plant, self.program, self._placed) if free else None
        if free:  # what each trial gain adds to the tightening; the last one to succeed is tried first
            self._trials = trial_tightenings(design, p) - self._placed
            self._trial, self._stacked = self._trials[0], np.concatenate(self._trials)
            self._no_room = np.full(self.program.rows, TOLERANCE)

    def __call__(self, situation: Situation) -> Array:
        return self.program.first_input(self._plan(situation)[0])

    def propose(self, situation: Situation) -> Proposal:
        y, small = self._plan(situation)[0], self.program
        witness = y[small.planned :] if len(y) > small.planned else None
        return Proposal(small.first_input(y), witness, partial(self._prediction.plan, situation, y))

    def solve(self, situation: Situation) -> tuple[Array, float]:
        """The first input and the optimal cost, however long the full program takes."""
        (y, full), small, p = self._plan(situation, patient=True), self.program, self._prediction
        penalty = full.penalty() if full else small.solver.penalty(y, small.g)
        return small.first_input(y), p.cost(situation, y) + p.cost_unit * penalty

    def warm(self, situation: Situation) -> None:
        """Solve a typical step, so that the first real one starts from a working set."""
        self.program.place(situation)
        if self.program.solve() is None:
            raise UnsolvedError("The solver found no plan.")
        if self._full:
            self._full.settle((situation.w_upper - situation.w_lower) / 2)

    def _plan(self, situation: Situation, patient: bool = False) -> tuple[Array, GainProgram | None]:
        """The optimal variables, and the full program if that found them."""
        small, full = self.program, self._full
        theta = small.place(situation)
        if full or self._refine:
            half = self._prediction.half_width.dot(theta)
            free = full is not None and not small.priced
            if full and free and (y := small.solve()) is not None:
                if self._certified(y, half):
                    return y, None
                if (y := full.solve(half, patient)) is not None:
                    return y, full
            elif free and small.solver.infeasible:
                raise UnsolvedError("The solver found no plan.")
            margins = self.tightening.dot(half)
            if self._refine and situation.w_detail is not None:
                margins = self._refine(situation, margins)
            small.g[: small.rows] -= margins - self._placed.dot(half)
        y = small.solve()
        if y is None:
            raise UnsolvedError("The solver found no plan.")
        return y, None

    def _certified(self, y: Array, half: Array) -> bool:
        """Whether some trial gain's further tightening fits in what each row has to spare."""
        spare = np.maximum(self.program.spare(y), self._no_room)
        if at_most(self._trial.dot(half), spare):
            return True
        fits = (self._stacked.dot(half).reshape(-1, len(spare)) <= spare).all(axis=1).tolist()
        if True in fits:
            self._trial = self._trials[fits.index(True)]
        return True in fits
