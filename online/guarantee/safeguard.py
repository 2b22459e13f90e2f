"""The safety filter: the one way by which an input leaves the controller."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol

from online.design.plant import Array
from online.guarantee.admissible import Admissible


class Proposal(NamedTuple):
    """An input that is offered to the filter. Only the first two fields matter to it."""

    u: Array
    witness: Array | None = None  # the ξ that shows u to be admissible, for implicit sets
    plan: Callable[[], Any] | None = None
    trouble: Exception | None = None  # what went wrong, if u only stands in for the policy's answer


class Proposer(Protocol):
    """The policy's side of a step. It may answer anything."""

    def proposals(self, admissible: Admissible) -> Iterable[Proposal]:
        """Inputs that are meant to be admissible, best first."""

    def recovery(self, admissible: Admissible) -> Proposal:
        """An input for a step that has no admissible one."""


def admit(options: Iterable[Admissible], proposer: Proposer) -> tuple[Proposal, Admissible, bool]:
    """The first proposal that passes its check, or else the recovery; its set; and whether it passed.

    Either way the input keeps to U and its rate.
    """
    proposal, admissible = _first_admitted(options, proposer)
    admitted = proposal is not None
    if proposal is None:
        proposal = proposer.recovery(admissible)
    u = admissible.limits.enforced(proposal.u, admissible.position.x, admissible.position.bounds)
    return proposal if u is proposal.u else Proposal(u), admissible, admitted


def _first_admitted(options: Iterable[Admissible], proposer: Proposer) -> tuple[Proposal | None, Admissible]:
    for admissible in options:
        for proposal in proposer.proposals(admissible):
            if admissible.check(proposal.u, proposal.witness):
                return proposal, admissible
    return None, admissible
