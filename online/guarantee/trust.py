"""When the model is set aside, and when it is taken back. This carries the second promise.

Under the model a debt can grow by `MOST_DEBT` at most before the backup takes over, and the model returns
only once that debt is paid. So the count is bounded by what the backup can do, whatever the model.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

MOST_DEBT = 96.0  # violations in a row on the way back, where the backup could do little more
HEEDLESS = 8.0  # any other violation weighs this many
MOST_ERRORS = 8.0  # readings that no disturbance explains
FADING = 1 / 32  # of those for each that is explained: a good fit leaves W on 2% of the steps at most
STRAY = 2.0  # up to this many, the model still predicts well
PROBATION = 96  # steps for which it must, the first time. Each later hand-over quadruples that
MOST_QUADRUPLINGS = 4
FORGIVEN = 16  # probations under the model, after which the next is the shortest again
_USUAL_STEP, _MOST_HASTE = 900.0, 3.0  # seconds


def haste(sample_time: float | None) -> float:
    """How much a step weighs, so that a controller with long steps too notices within hours."""
    return min(max((sample_time or 0.0) / _USUAL_STEP, 1.0), _MOST_HASTE)


class Sample(NamedTuple):
    """What a reading says of the model."""

    overdrawn: bool  # with this step counted
    violated: bool
    returning: bool  # whether that violation is shrinking, or the inputs are flat out against it
    certified: bool  # whether the inputs came through the sets, which then lead back by themselves
    explained: bool | None  # by W; None if only by the estimate's error


@dataclass(frozen=True, slots=True)
class Trust:
    """The evidence against the model."""

    since: int | None = None  # the step at which the backup took over; None while the model is trusted
    errors: float = 0.0
    debt: float = 0.0
    been_back: bool = False  # whether the state has been inside its bounds since the debt began
    quiet: int = 0  # steps of the probation that are served, or of the model since its return
    failures: int = 0  # hand-overs that are not yet forgiven
    lapse: int = 0  # violations under the backup since it took over
    longest: int = 0  # the most there have been: Δ as seen

    def after(self, t: int, sample: Sample, alpha: float, haste: float) -> "Trust":
        """The evidence after the reading of step t."""
        overdrawn, violated, returning, certified, explained = sample
        # After a breach the estimate is doubted, and explains anything. That excuse serves for strays alone.
        excused = explained is None and self.errors <= STRAY * haste
        change = -FADING if explained else 0.0 if excused else 1.0
        errors = max(self.errors + haste * change, 0.0)
        probation = PROBATION * 4 ** min(max(self.failures - 1, 0), MOST_QUADRUPLINGS)
        if self.since is not None:
            quiet, lapse = (self.quiet + 1) * (errors <= STRAY), self.lapse + violated
            longest = max(self.longest, lapse)
            if quiet >= probation and not overdrawn:
                return Trust(failures=self.failures, longest=longest)
            return replace(self, errors=min(errors, STRAY), quiet=quiet, lapse=lapse, longest=longest)
        patient = (returning and not self.been_back) or (certified and explained)
        weight, been_back = 1 if patient else HEEDLESS, self.been_back or not violated
        debt = max(self.debt + haste * violated * weight - alpha, 0.0) if overdrawn else 0.0
        if errors >= MOST_ERRORS or debt >= MOST_DEBT:
            return Trust(t, min(errors, STRAY), failures=self.failures + 1, longest=self.longest)
        quiet = self.quiet + 1 if self.failures and self.quiet < FORGIVEN * probation else 0
        return Trust(
            None, errors, debt, been_back and overdrawn, quiet, self.failures if quiet else 0, 0, self.longest
        )


FULL = Trust()
