"""All that a controller remembers, and the spells in which a condition of the guarantee fails."""

import logging
from typing import Literal, NamedTuple

from online.design.plant import Array
from online.guarantee.estimate import Belief

logger = logging.getLogger("online.controller")

Status = Literal["ok", "fallback", "recovering", "backup"]


class State(NamedTuple):
    """The controller after step t. Before the first step, t is −1."""

    t: int
    violations: int
    credit: int  # see Budget
    guaranteed: bool
    belief: Belief = Belief()
    ease: Array | None = None  # the bounds promised from the next step on; see `schedule`
    sample: int | None = None  # the caller's number for step t
    # The rest of the answer, which a repeated sample gets again.
    violated: bool = False
    status: Status = "ok"
    breach: str | None = None
    protected: bool = False
    # For the operator.
    spell: int | None = None  # the step at which the present run of breaches began
    breaches: int = 0  # steps
    protected_steps: int = 0
    missed: int = 0  # samples
    history: Belief | None = None  # from `prime`, for the next step to use in place of `belief`

    def followed_by(
        self,
        violated: bool,
        credit: int,
        belief: Belief,
        ease: Array | None,
        sample: int | None,
        status: Status,
        causes: list[str],
        protected: bool,
    ) -> "State":
        """The record with one more step. `causes` are its breaches."""
        t, breach, spell = self.t + 1, None, None
        if causes:
            breach, spell = ". Also, ".join(dict.fromkeys(causes)), t if self.spell is None else self.spell
        if sample is None and self.sample is not None:
            sample = self.sample + 1
        return State(
            t=t,
            violations=self.violations + violated,
            credit=credit,
            guaranteed=self.guaranteed and not causes,
            belief=belief,
            ease=ease,
            sample=sample,
            violated=violated,
            status=status,
            breach=breach,
            protected=protected,
            spell=spell,
            breaches=self.breaches + (breach is not None),
            protected_steps=self.protected_steps + protected,
            missed=self.missed + (belief.missed > 0),
        )


def log_spell(last: State, state: State) -> None:
    """Say when a run of breaches begins and when it ends, and nothing in between."""
    if last.spell is None:
        start = "The guarantee ends" if last.guaranteed else "A breach begins"
        logger.warning("%s at step %d: %s.", start, state.t, state.breach)
    else:
        outcome = " The bound is kept, and is certified again from here on." if state.protected else ""
        logger.warning("The breach that began at step %d is over at step %d.%s", last.spell, state.t, outcome)
