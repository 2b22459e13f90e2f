"""All that a controller remembers."""

from typing import Literal, NamedTuple

from online.design.plant import Array
from online.guarantee.estimate import Prediction
from online.guarantee.tube import Part

Status = Literal["ok", "fallback", "recovering", "backup"]


class State(NamedTuple):
    """The controller after step t. Before the first step, t is −1."""

    t: int
    violations: int
    credit: int  # see Budget
    guaranteed: bool
    prediction: Prediction = Prediction()
    part: Part | None = None  # see `tube`
    relaxation: Array | None = None  # the bounds promised from the next step on; see `schedule`
    history: Prediction | None = None  # from `prime`, for the next step to use in place of `prediction`
    bias: Array | None = None  # the running mean of the innovations, for the policy
    # The rest of the answer, which a repeated sample gets again unless it is `stale`.
    sample: int | None = None  # the caller's number for step t
    violated: bool = False
    status: Status = "ok"
    breach: str | None = None
    protected: bool = False
    stale: bool = False  # another design gave it
    before: Array | None = None  # the input that acted up to step t
    # For the operator.
    episode: int | None = None  # the step at which the present run of breaches began
    breaches: int = 0  # steps
    protected_steps: int = 0
    missed: int = 0  # samples

    def answered(
        self,
        prediction: Prediction,
        part: Part | None,
        relaxation: Array | None,
        bias: Array | None,
        status: Status,
        causes: list[str],
        protected: bool,
        again: bool,
    ) -> "State":
        """The record once a counted sample has its answer. `causes` are its breaches."""
        return self._replace(
            guaranteed=self.guaranteed and not causes,
            prediction=prediction,
            part=part,
            relaxation=relaxation,
            history=None,
            bias=bias,
            status=status,
            breach=". Also, ".join(dict.fromkeys(causes)) if causes else None,
            protected=protected,
            stale=False,
            episode=None if not causes else self.t if self.episode is None else self.episode,
            breaches=self.breaches + (bool(causes) and not (again and self.breach)),
            protected_steps=self.protected_steps + (protected and not again),
            missed=self.missed + (prediction.missed > 0 and not again),
        )
