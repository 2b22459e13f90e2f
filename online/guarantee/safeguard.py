"""From whatever a policy does to an input that can be applied."""

import logging
from collections.abc import Callable, Iterable
from math import isfinite

from online.design.plant import Array
from online.design.scales import input_scale
from online.errors import UnsolvedError
from online.guarantee.admissible import ROOM, Admissible
from online.guarantee.chain import Chain
from online.guarantee.record import Status
from online.policy.projection import Projector
from online.policy.recovery import Recovery
from online.policy.situation import Proposal

logger = logging.getLogger("online.safeguard")


class Safeguard:
    """Checks each proposed input against the admissible set, and mends or replaces it."""

    def __init__(self, chain: Chain) -> None:
        self._projector = Projector(chain)
        self._recovery = Recovery(chain, self._projector)
        self._clipping = ROOM * input_scale(chain.plant)  # more than a solver's tolerance explains
        self._last_trouble: type | None = None
        self._recovering = False

    def admit(
        self,
        options: Iterable[Admissible],
        ask: Callable[[Admissible], Proposal | Exception],
        held: Array | None,
        solved: bool,
    ) -> tuple[Proposal, Array, Status]:
        """The input to apply, the next state without the disturbance, and the status.

        `ask` gives the policy's answer, and `held` is the input of the step before. A `solved` answer
        was meant to be admissible, so mending it is a fallback.
        """
        first = None
        for admissible in options:
            if solved and self._recovering:  # a solver takes longest to find that there is no answer
                stand_in = self._projector.anchor if held is None else held
                if self._projector.any_near(admissible, stand_in) is None:
                    first = first or (admissible, stand_in)
                    continue
                self._recovering = False
            if first is None or solved:
                answer = ask(admissible)
            proposal, trouble = self._unpacked(answer, held)
            wanted, u = proposal.u, admissible.clip(proposal.u)
            mended = u is not wanted and bool((abs(u - wanted) > self._clipping).any())
            predicted = admissible.predict(u)
            if not admissible.check(u, predicted, proposal.witness):
                if first is None:
                    first = admissible, wanted
                found = self._projector.project(
                    admissible, wanted, seek_witness=trouble is None and not solved
                )
                if found is None:
                    continue
                u, predicted, mended = found, admissible.predict(found), True
            if mended and solved and trouble is None:
                trouble = UnsolvedError("The solver's input was not admissible.")
            if trouble is not None and type(trouble) is not self._last_trouble:  # once for a spell of it
                logger.warning("Falling back to a safe input. %s: %s", type(trouble).__name__, trouble)
            self._last_trouble = None if trouble is None else type(trouble)
            if u is not wanted:
                proposal = Proposal(u, None, None if mended else proposal.plan)
            return proposal, predicted, "fallback" if trouble else "ok"
        assert first is not None
        u, self._recovering = self._recovery.closest(*first), True
        return Proposal(u), first[0].predict(u), "recovering"

    def _unpacked(
        self, answer: Proposal | Exception, held: Array | None
    ) -> tuple[Proposal, Exception | None]:
        """A finite proposal, and what went wrong if it is only a stand-in."""
        if not isinstance(answer, Exception):
            if isfinite(sum(answer.u.tolist())):
                return answer, None
            answer = UnsolvedError("The solver's input was not finite.")
        if isinstance(answer, UnsolvedError) and answer.guess is not None:
            return Proposal(answer.guess), answer
        return Proposal(self._projector.anchor if held is None else held), answer
