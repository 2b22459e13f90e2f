"""Asks the right policy for an input, and lets nothing that it does go wrong."""

from collections.abc import Callable
from contextlib import suppress
from copy import copy, deepcopy
from functools import cache, lru_cache, partial

import numpy as np

from online.arguments import Request, read_vector
from online.design import Design
from online.design.plant import Array
from online.design.scales import middle
from online.errors import InputError
from online.guarantee.admissible import Admissible, Position
from online.guarantee.budget import Budget
from online.guarantee.chain import Chain
from online.guarantee.estimate import Estimate
from online.guarantee.record import State, Status
from online.guarantee.safeguard import Proposal
from online.guarantee.tube import EXACT
from online.guarantee.zonotope import Zonotope
from online.policy.affine import AffinePolicy
from online.policy.backup import BackupPolicy
from online.policy.estimator import Estimator, conformal_rank, default_estimator, learned_estimator
from online.policy.fallback import Fallback
from online.policy.situation import Outlook, Policy, Situation, drawn_in
from online.policy.targets import OffsetEstimator

_BOXES = 256  # that are remembered: the account comes back to the same values


class PolicyRunner:
    """The policy, the backup policy and the estimator: the defaults, or the user's own."""

    def __init__(
        self,
        design: Design,
        chain: Chain,
        budget: Budget,
        policy: Policy | None,
        estimator: Estimator | None,
        backup: Policy | None,
    ) -> None:
        for name, function in {"policy": policy, "estimator": estimator, "backup": backup}.items():
            if function is not None and not callable(function):
                raise InputError(f"{name} is {function!r}. Give a function, or leave it out.")
        self._plant, self._unit = design.plant, budget.unit
        self._confidence = lru_cache(maxsize=64)(budget.confidence)
        self._estimator, box = estimator, default_estimator(design)
        self._default_box = lru_cache(maxsize=_BOXES)(lambda credit: box(budget.confidence(credit)))
        self._learned = learned_estimator(design)
        self._chain, self._fallback, self._offset = chain, Fallback(chain), OffsetEstimator(design)
        self.projector = self._fallback.projector
        self._solves = policy is None  # its inputs are meant to be admissible, and it can be asked twice
        self._has_backup = design.sets is None
        self._own: list[AffinePolicy | BackupPolicy] = []
        self._policy = self._asking(AffinePolicy(design) if policy is None else policy)
        self._users_backup = None if backup is None else self._asking(backup)
        self._backup = self._users_backup or (
            self._asking(BackupPolicy(design)) if self._has_backup else None
        )

    def warm(self, outlook: Outlook, credit: int) -> None:
        """Let the project's own policies solve a step from rest: near the reference, or else amid X."""
        chain, plant = self._chain, self._chain.plant
        known = outlook.known + middle(plant.known)
        for policy in self._own:
            for y in (np.clip(outlook.reference[0], *plant.states.extent), middle(plant.states)):
                x = plant.at_rest(y[: plant.measured], known[0])
                admissible = chain.options(chain.position(x, known[0]), 0)[0]
                box, forecasts = self._default_box(credit), (known, *outlook[1:5])
                with suppress(Exception):  # a step will report it
                    policy.warm(Situation(x, 0, 0, credit / self._unit, *box, *forecasts, admissible))
                    break

    def proposer(
        self, state: State, estimate: Estimate, ahead: Zonotope | None, request: Request, level: int
    ) -> Fallback:
        """The policy's side of the step that `state` has counted. `ahead` is the prediction's error.

        The state's `bias` takes in this sample's innovation, unless that spans a gap.
        """
        if self._offset.gain and estimate.innovation is not None and not state.prediction.missed:
            state.bias = self._offset.updated(state.bias, estimate.innovation)
        outlook = request.outlook
        if state.margin is not None:
            outlook = drawn_in(outlook, slice(1, None), *state.margin)
        if estimate.missed and ahead is not None:  # by what is not known of the state
            outlook = drawn_in(outlook, slice(1, 2), ahead.radius(), ahead.radius())
        on_backup = self._has_backup and level == 0
        ask = partial(self._propose, state, estimate.x, outlook, request.steady, on_backup)
        self._fallback.begin(ask, state.prediction.u, self._solves and not on_backup)
        return self._fallback

    def own_backup(
        self, state: State, estimate: Estimate, request: Request, admissible: Admissible
    ) -> Array | None:
        """The input of the user's backup, if there is one and it gives one."""
        if self._users_backup is None:
            return None
        answer = self._propose(state, estimate.x, request.outlook, request.steady, True, admissible)
        self._fallback.report(answer if isinstance(answer, Exception) else None)
        return None if isinstance(answer, Exception) else answer.u

    def status(self, admitted: Proposal, level: int) -> Status:
        """How an admitted input was found. Trouble is logged."""
        self._fallback.report(admitted.trouble)
        return "fallback" if admitted.trouble else "backup" if self._has_backup and level == 0 else "ok"

    def _propose(
        self,
        state: State,
        x: Array,
        outlook: Outlook,
        steady: bool,
        on_backup: bool,
        admissible: Admissible,
    ) -> Proposal | Exception:
        """A finite input, or the error that was raised in its place."""
        try:
            detail: Array | float | None = None
            credit = state.credit
            if on_backup:
                lower, upper = self._plant.disturbance.extent.copy()
            elif self._estimator is not None:
                lower, upper = self._own_box(self._estimator(self._confidence(credit)))
            elif self._learned is None:
                lower, upper = self._default_box(credit)
            else:
                rank = conformal_rank(self._learned.count, self._confidence(credit))
                lower, upper, detail = self._learned.estimate(rank, outlook.known)
            fields = x, state.t, state.violations, credit / self._unit, lower, upper, *outlook[:5], admissible
            situation = tuple.__new__(Situation, fields)  # at half the time of a call
            situation.state_price, situation.preferred_lower, situation.preferred_upper = outlook[5:]
            situation.steady = steady
            if state.bias is not None or detail is not None:
                situation.bias, situation.w_detail = state.bias, detail
            return ((on_backup and self._backup) or self._policy)(situation)
        except Exception as error:
            return error

    def _asking(self, policy: Policy) -> Callable[[Situation], Proposal]:
        if type(policy) is AffinePolicy or type(policy) is BackupPolicy:
            self._own.append(policy)
            return policy.propose
        names, limits, copied = self._plant.inputs.names, deepcopy(self._chain.limits), cache(deepcopy)

        def ask(s: Situation) -> Proposal:
            """A policy of the user's gets copies, so that it can change nothing that the controller keeps."""
            given, at = s.admissible, s.admissible.position
            bounds = at.bounds[0][:], at.bounds[1][:]
            at = Position(at.x.copy(), at.known.copy(), at.drift.copy(), bounds, EXACT, copy(at.relaxation))
            own = Situation(
                s.x.copy(),
                *s[1:-1],
                Admissible(limits, at, given.level, copied(given.constraints), copy(given.shift)),
            )
            vars(own).update(vars(s), bias=copy(s.bias))
            return Proposal(read_vector("The policy's input", policy(own), names))

        return ask

    def _own_box(self, box: tuple[Array, Array]) -> tuple[Array, Array]:
        lower, upper = (
            read_vector("The estimator's box", side, self._plant.disturbance.names) for side in box
        )
        if (lower > upper).any():
            raise InputError("The estimator's box is empty. Return its lower corner first.")
        return lower, upper
