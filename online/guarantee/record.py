"""All that a controller remembers."""

from dataclasses import dataclass, field, fields, replace
from math import nan
from operator import attrgetter
from typing import Literal

from online.design.plant import Array
from online.guarantee.estimate import Prediction
from online.guarantee.trust import FULL, Trust
from online.guarantee.tube import Part

Status = Literal["ok", "fallback", "recovering", "backup", "paused"]


@dataclass(slots=True)
class State:
    """The controller after step t. Before the first step, t is −1. A step works on a `copy`."""

    t: int
    violations: int
    credit: int  # see Budget
    guaranteed: bool
    prediction: Prediction = field(default_factory=Prediction)
    part: Part | None = None  # see `tube`
    relaxation: Array | None = None  # the bounds promised from the next step on; see `schedule`
    history: Prediction | None = None  # from `prime`, for the next step to use in place of `prediction`
    trust: Trust = FULL
    # For the policy.
    bias: Array | None = None  # the running mean of the innovations
    margin: Array | None = None  # see `policy.margin`
    integral: Array | None = None  # of the backup's loops, while they act
    thermostats: Array | None = None  # see `policy.set_points`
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

    def copy(self) -> "State":
        return State(*_every_field(self))

    def paused(self) -> "State":
        """The same counts, with nothing known of the plant but its last input."""
        prediction = Prediction(u=self.prediction.u)
        forgotten = replace(self, prediction=prediction, part=None, relaxation=None, history=None, bias=None)
        forgotten.trust = replace(self.trust, been_back=False)  # the way back is no fault of the model
        if self.thermostats is not None:  # no set point is sent
            forgotten.thermostats = self.thermostats * [[nan], [1], [1]]
        return replace(forgotten, status="paused", violated=False, breach=None, protected=False, stale=False)

    def note(self, causes: list[str], protected: bool, again: bool) -> None:
        """Say where the guarantee stands after this step. One that is decided `again` is in the totals."""
        self.breaches += bool(causes) and not (again and self.breach)
        self.protected_steps += protected and not again
        self.protected, self.stale, self.breach = protected, False, None
        if causes:
            self.guaranteed, self.breach = False, ". Also, ".join(dict.fromkeys(causes))
            self.episode = self.t if self.episode is None else self.episode
        else:
            self.episode = None


_every_field = attrgetter(*(each.name for each in fields(State)))
