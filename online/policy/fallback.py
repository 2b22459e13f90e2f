"""From whatever a policy does to proposals for the safety filter: its answer, mended if need be."""

import logging
from collections.abc import Callable
from math import isfinite

from online.design.plant import Array
from online.design.scales import input_scale
from online.errors import UnsolvedError
from online.guarantee.admissible import Admissible
from online.guarantee.chain import Chain
from online.guarantee.limits import at_most
from online.guarantee.safeguard import Proposal
from online.policy.projection import Projector
from online.policy.recovery import Recovery
from online.solvers.scaling import MARGIN

logger = logging.getLogger("online.safeguard")

Ask = Callable[[Admissible], Proposal | Exception]


class Fallback:
    """The `Proposer` of one step after another. Each begins with `begin` and ends with `report`."""

    def __init__(self, chain: Chain) -> None:
        self._anchor, self.projector = chain.limits.anchor, Projector(chain)
        self._recovery = Recovery(chain, self.projector)
        self._clipping = MARGIN * input_scale(chain.plant)  # more than a solver's tolerance explains
        self._last_trouble: type | None = None
        self._recovering = False

    def begin(self, ask: Ask, held: Array | None, solves: bool) -> None:
        """`ask` gives the policy's answer, and `held` is the input of the step before.

        A policy that `solves` means its answer to be admissible, and is asked for each set.
        """
        self._ask, self._solves = ask, solves
        self._held = self._anchor if held is None else held
        self._answer: Proposal | None = None

    def proposal(self, admissible: Admissible) -> Proposal | None:
        if self._solves and self._recovering:  # a solver takes longest to find that there is no answer
            if self.projector.any_near(admissible, self._held) is None:
                return None
            self._recovering = False
        if self._answer is None or self._solves:
            self._answer = self._finite(self._ask(admissible))
        return self._answer

    def mended(self, admissible: Admissible) -> Proposal | None:
        answer = self._answer
        assert answer is not None
        u, moved = admissible.clip(answer.u), None
        if u is not answer.u and admissible.check(u, answer.witness):
            if at_most(abs(u - answer.u), self._clipping):
                return Proposal(u, answer.witness, answer.plan, answer.trouble)
            moved = Proposal(u, answer.witness)
        moved = moved or self.projector.project(admissible, answer.u, not (answer.trouble or self._solves))
        unsolved = UnsolvedError("The solver's input was not admissible.") if self._solves else None
        return moved and Proposal(moved.u, moved.witness, None, answer.trouble or unsolved)

    def recovery(self, admissible: Admissible) -> Proposal:
        self._recovering = True
        wanted = self._held if self._answer is None else self._answer.u
        return Proposal(self._recovery.closest(admissible, wanted))

    def report(self, trouble: Exception | None) -> None:
        """Log why an admitted input was not the policy's, once for a run of steps with the same cause."""
        if trouble is not None and type(trouble) is not self._last_trouble:
            logger.warning("Falling back to a safe input. %s: %s", type(trouble).__name__, trouble)
        self._last_trouble = None if trouble is None else type(trouble)

    def _finite(self, answer: Proposal | Exception) -> Proposal:
        """The answer, or a stand-in that says what went wrong."""
        if not isinstance(answer, Exception):
            if isfinite(sum(answer.u.tolist())):
                return answer
            answer = UnsolvedError("The solver's input was not finite.")
        guess = answer.guess if isinstance(answer, UnsolvedError) else None
        return Proposal(self._held.copy() if guess is None else guess, trouble=answer)
