"""Algorithm 1."""

from dataclasses import replace
from functools import partial
from types import TracebackType
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from online.arguments import OutlookReader, read_history, read_sample, read_vector
from online.design import Design
from online.design.plant import Array
from online.errors import InputError
from online.guarantee.budget import Budget
from online.guarantee.chain import Chain
from online.guarantee.estimate import Belief, Observer
from online.guarantee.monitor import Monitor
from online.guarantee.record import State, Status, log_spell
from online.guarantee.safeguard import Proposal, admit
from online.guarantee.schedule import renewed
from online.policy.estimator import Estimator
from online.policy.fallback import Fallback
from online.policy.runner import PolicyRunner
from online.policy.situation import Plan, Policy
from online.policy.targets import bias_gain
from online.step import Step, answer
from online.storage.artifact import load
from online.storage.files import PathLike
from online.storage.state import StateCodec, counts
from online.storage.state_file import StateFile

CarryOver = bool | Literal["from_now"]

_MISSED: Any = object()  # the measurement of a sample that has none


class Controller:
    """Disturbance-adaptive MPC for one plant. Call `step` once a sample and apply its input.

    `policy` and `estimator` replace the defaults, and the guarantee holds whatever they return.
    `backup` takes over in backup mode when the budget is spent. With `state_file` the counters are
    on disk before a step returns, and a later controller goes on from them; with `keep_going` a failed
    write sets `alarm` and is no error. `carry_over` accepts counters from another design: a new α then
    reaches back over all steps so far, unless it is "from_now". Any other keyword overrides that
    [controller] setting.
    """

    def __init__(
        self,
        design: Design,
        *,
        policy: Policy | None = None,
        estimator: Estimator | None = None,
        backup: Policy | None = None,
        state_file: PathLike | None = None,
        carry_over: CarryOver = False,
        keep_going: bool = False,
        **settings: Any,
    ) -> None:
        if not isinstance(design, Design):
            raise InputError(
                "Controller takes a design. For the path of an artifact, use Controller.from_file."
            )
        if design.sets and not design.sets.certificates:
            raise InputError("The design's sets carry no certificate. Build it again with `dadmpc sets`.")
        self.design = design = replace(design, settings=design.settings.override(**settings))
        self._plant = plant = design.plant.as_read
        self._measured = plant.states.names[: plant.measured]
        self._budget = budget = Budget(design.settings.rates(), design.sets.count if design.sets else 1)
        self._chain = Chain(design)
        self._observer = Observer(plant, bias_gain(design))
        self._monitor = Monitor(plant, budget, self._observer)
        self._fallback = Fallback(self._chain)
        self._runner = PolicyRunner(design, budget, policy, estimator, backup)
        self._reader = OutlookReader(design)
        self._runner.warm(self._chain, self._reader.usual, budget.start)
        self.foresight = self._reader.foresight  # how many rows of `lower` and `upper` a step can use
        self._codec = StateCodec(design, budget)
        self._state = State(-1, 0, budget.start, design.sets is not None)
        self._chosen: Proposal | None = None
        self._file = None
        if state_file is not None:
            self._file = StateFile(state_file, keep_going)
            self._file.resume(partial(self._restore, carry_over=carry_over), self.save_state)

    @classmethod
    def from_file(cls, path: PathLike, **options: Any) -> Self:
        """The controller for an artifact. The keywords are those of the constructor."""
        return cls(load(path), **options)

    def step(
        self,
        x: ArrayLike,
        known: ArrayLike | None = None,
        *,
        reference: ArrayLike | None = None,
        price: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        applied: ArrayLike | None = None,
        sample: int | None = None,
    ) -> Step:
        """Take the measurement x and return the input. If this raises, nothing is counted.

        `known` to `upper` are each one value, or a forecast with a row a step whose first row is for now
        and whose last row is held. `lower` and `upper` widen the bounds of X. `applied` is the input that
        really acted since the last step. `sample` numbers the samples: the same number again gets the
        same answer, and those that a jump leaves out count as missed.
        """
        before, budget, monitor, runner = self._state, self._budget, self._monitor, self._runner
        y = None if x is _MISSED else read_vector("x", x, self._measured)
        outlook, promises = self._reader.read(known, reference, price, lower, upper)
        if sample is not None and (sample := read_sample(sample, before.sample)) == before.sample:
            return answer(before, budget, len(self._measured))
        applied = None if applied is None else read_vector("applied", applied, self._plant.inputs.names)

        # Observe, count a violation, and update the account.
        d = outlook.known[0]
        last, seen, causes = monitor.observed(before, y, d, applied, sample)
        t = last.t + 1
        low, high = (None, None) if lower is None and upper is None else self._reader.in_force(outlook)
        violated = t > 0 and monitor.violates(seen, last, low, high)
        credit = budget.after(last.credit, violated) if t else last.credit
        level = budget.level(credit)

        # Let the policy choose among the inputs that the account can pay for, and check its answer.
        ease, taken_back = (None, None) if promises is None else renewed(last.ease, promises)
        options = self._chain.options(self._chain.position(seen.x, d, seen.doubt, ease), level)
        on_backup = level == 0 and runner.has_backup
        ask = partial(runner.propose, seen, t, last.violations + violated, credit, outlook, on_backup)
        self._fallback.begin(ask, last.belief.u, runner.solves and not on_backup)
        chosen, admissible, admitted = admit(options, self._fallback)
        predicted = admissible.predict(chosen.u)
        status: Status = "recovering" if not admitted else "fallback" if chosen.trouble else "ok"
        if admitted:
            self._fallback.report(chosen.trouble)

        # Say where the guarantee stands, and remember it before answering.
        protected = monitor.protects(causes, seen, credit, status, taken_back) and not runner.has_backup
        status = "backup" if on_backup and status == "ok" else status
        belief = self._observer.after(seen, chosen.u, predicted)
        self._commit(last.followed_by(violated, credit, belief, ease, sample, status, causes, protected))
        self._chosen = chosen
        if self._state.spell != before.spell:
            log_spell(before, self._state)
        return answer(self._state, budget, len(self._measured))

    def coast(
        self,
        known: ArrayLike | None = None,
        *,
        reference: ArrayLike | None = None,
        price: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        applied: ArrayLike | None = None,
        sample: int | None = None,
    ) -> Step:
        """A `step` with no measurement. It counts as a violation unless there provably was none."""
        return self.step(
            _MISSED,
            known,
            reference=reference,
            price=price,
            lower=lower,
            upper=upper,
            applied=applied,
            sample=sample,
        )

    def prime(self, x: ArrayLike, u: ArrayLike, known: ArrayLike | None = None) -> None:
        """Set the hidden states from the samples just before the next step, oldest first. Nothing is counted.

        Each row of u is the input that acted from that sample to the next.
        """
        if self._chosen is not None:
            raise InputError(
                "prime comes before the first step. This controller has kept its own history since."
            )
        self._commit(
            self._state._replace(history=self._observer.primed(*read_history(self._plant, x, u, known)))
        )

    def start_from(self, x: Array) -> None:
        """For the project's simulator, which knows the hidden states: take the whole first state as x."""
        self._commit(self._state._replace(history=Belief(predicted=x)))

    def plan(self) -> Plan:
        """What the last step means to do. Where its input was not the default policy's, that is one step."""
        belief, m = self._state.belief, len(self._measured)
        if self._chosen is not None and self._chosen.plan is not None:
            x, u = self._chosen.plan()
            return Plan(x, np.vstack([self._chosen.u, u[1:]]))
        if belief.x is None or belief.predicted is None:
            raise InputError("There is no plan yet. Call step first.")
        return Plan(np.array([belief.x[:m], belief.predicted[:m]]), np.array([belief.u]))

    @property
    def counts(self) -> dict[str, Any]:
        """The steps, violations, breaches and missed samples so far, and how the last step stood."""
        return counts(self._state)

    @property
    def alarm(self) -> str | None:
        """With `keep_going`: why the counters are not on disk, or None if they are."""
        return self._file.alarm if self._file else None

    def save_state(self) -> str:
        """The counters as the text of a state file."""
        return self._codec.encode(self._state)

    def restore_state(self, text: str, *, carry_over: CarryOver = False) -> None:
        """Go on from `save_state`'s text. With `carry_over`, it may come from another design."""
        self._commit(self._codec.decode(text, carry_over))
        self._chosen = None

    def close(self) -> None:
        """Release the state file, if there is one."""
        if self._file:
            self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()

    def _commit(self, state: State) -> None:
        if self._file:
            self._file.write(self._codec.encode(state))
        self._state = state

    def _restore(self, text: str, carry_over: CarryOver) -> None:
        self._state = self._codec.decode(text, carry_over)
