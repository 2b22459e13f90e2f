"""The safety filter: the one way by which an input leaves the controller."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from online.design.plant import Array
from online.guarantee.admissible import Admissible, Position
from online.guarantee.chain import Chain


@dataclass(slots=True)
class Proposal:
    """An input that is offered to the filter. Only the first two fields matter to it."""

    u: Array
    witness: Array | None = None  # the ξ that shows u to be admissible, for implicit sets
    plan: Callable[[], Any] | None = None
    trouble: Exception | None = None  # what went wrong, if u only stands in for the policy's answer


class Proposer(Protocol):
    """The policy's side of a step. It may answer anything."""

    def proposal(self, admissible: Admissible) -> Proposal | None:
        """An input that is meant to be admissible, or None if the set is known to be empty."""

    def mended(self, admissible: Admissible) -> Proposal | None:
        """Another, once that has failed its check."""

    def recovery(self, admissible: Admissible) -> Proposal:
        """An input for a step that has no admissible one."""


def admit(
    chain: Chain, positions: list[Position], level: int, proposer: Proposer
) -> tuple[Proposal, Admissible, bool]:
    """The first proposal that passes its check, or else the recovery; its set; and whether it passed.

    Either way the input keeps to U and its rate.
    """
    proposal, admissible = _first_admitted(chain, positions, level, proposer)
    admitted, position = proposal is not None, admissible.position
    if proposal is None:
        proposal = proposer.recovery(admissible)
    u = chain.limits.enforced(proposal.u, position.x, position.bounds)
    return proposal if u is proposal.u else Proposal(u), admissible, admitted


def let_through(chain: Chain, position: Position, u: Array) -> Proposal:
    """The backup's input. The sets rest on the model, so it is held to U and its rate alone."""
    return Proposal(chain.limits.enforced(u, position.x, position.bounds))


def _first_admitted(
    chain: Chain, positions: list[Position], level: int, proposer: Proposer
) -> tuple[Proposal | None, Admissible]:
    for position in positions:
        for admissible in chain.options(position, level):
            proposal = proposer.proposal(admissible)
            if proposal is None:
                continue
            if admissible.check(proposal.u, proposal.witness):
                return proposal, admissible
            proposal = proposer.mended(admissible)
            if proposal is not None and admissible.check(proposal.u, proposal.witness):
                return proposal, admissible
    return None, admissible
