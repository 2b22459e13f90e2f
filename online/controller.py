"""Algorithm 1."""

from dataclasses import replace
from functools import partial
from types import TracebackType
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from online import breaches
from online.arguments import Request, RequestReader, read_history, read_sample, samples_skipped
from online.design import Design
from online.design.plant import Array
from online.errors import InputError
from online.guarantee.budget import Budget
from online.guarantee.chain import Chain
from online.guarantee.estimate import Prediction, StateEstimator
from online.guarantee.monitor import Monitor
from online.guarantee.record import State
from online.guarantee.safeguard import Proposal, admit, let_through
from online.guarantee.schedule import renewed
from online.guarantee.tube import Tightener
from online.policy.estimator import Estimator
from online.policy.runner import PolicyRunner
from online.policy.situation import Plan, Policy
from online.policy.supervisor import Supervisor
from online.policy.tube_law import tube_for
from online.step import Step, answer, log_change
from online.storage.artifact import load
from online.storage.files import PathLike
from online.storage.state import StateCodec, counts
from online.storage.state_file import StateFile

CarryOver = bool | Literal["from_now"]


class Controller:
    """Disturbance-adaptive MPC for one plant. Call `step` once a sample and apply its input.

    `policy` and `estimator` replace the defaults, and the guarantee holds whatever they return.
    `backup` acts while the model is set aside, and in backup mode while the budget is spent. With
    `state_file` the counters are on disk before a step returns, and a later controller goes on from them;
    with `keep_going` a failed write sets `alarm` and is no error. `carry_over` accepts counters from another
    design: a new α then reaches back over all steps so far, unless it is "from_now". Any other keyword
    overrides that [controller] setting.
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
        self._budget = budget = Budget(design.settings.rates(), design.sets.count if design.sets else 1)
        self._chain, self._estimator = Chain(design), StateEstimator(plant)
        self._monitor = Monitor(plant, budget, self._estimator)
        self._tightener = Tightener(design, self._estimator, tube_for(design, self._estimator))
        self._reader = RequestReader(design)
        self._runner = PolicyRunner(design, self._chain, budget, policy, estimator, backup)
        self._supervisor = Supervisor(
            design, self._runner.projector, self._estimator.test, backup is not None
        )
        self._unknown = np.full(plant.measured, np.nan), np.full(plant.inputs.size, np.nan)
        self._runner.warm(self._reader.usual, budget.start)
        self.foresight = self._reader.foresight  # how many rows of `lower` and `upper` a step can use
        self._codec = StateCodec(design, budget, self._estimator, self._tightener.tube)
        self._certified = design.sets is not None
        self._state = State(-1, 0, budget.start, self._certified)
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
        state_price: ArrayLike | None = None,
        preferred_lower: ArrayLike | None = None,
        preferred_upper: ArrayLike | None = None,
        applied: ArrayLike | None = None,
        sample: int | None = None,
    ) -> Step:
        """Take the measurement x and return the input. If this raises, nothing is counted.

        `known` to `preferred_upper` are each one value, or a forecast with a row a step whose first row is
        for now and whose last row is held. `lower` and `upper` widen the bounds of X, and the others take
        the place of the design's. `applied` is the input that really acted since the last step. `sample`
        numbers the samples: the same number again gets the same answer, and those that a jump leaves out
        count as missed.
        """
        forecasts = known, reference, price, lower, upper, state_price, preferred_lower, preferred_upper
        return self._answer(self._reader.read(self._reader.reading(x), forecasts, applied, sample))

    def coast(
        self,
        known: ArrayLike | None = None,
        *,
        reference: ArrayLike | None = None,
        price: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        state_price: ArrayLike | None = None,
        preferred_lower: ArrayLike | None = None,
        preferred_upper: ArrayLike | None = None,
        applied: ArrayLike | None = None,
        sample: int | None = None,
    ) -> Step:
        """A `step` with no measurement. It counts as a violation unless there provably was none."""
        forecasts = known, reference, price, lower, upper, state_price, preferred_lower, preferred_upper
        return self._answer(self._reader.read(None, forecasts, applied, sample))

    def pause(self, *, sample: int | None = None) -> Step:
        """For a sample at which the plant is off or in hand. It is neither a step nor a violation.

        Nor is any sample from here to the next step, which starts afresh from its measurement. The answer
        repeats the last input, and is not to be applied.
        """
        state, sample = self._state, None if sample is None else read_sample(sample)
        skipped, paused = samples_skipped(sample, state.sample), state.status == "paused"
        if skipped >= 0 or not (paused or self._stands(state)):
            state = state.copy()
            causes = self._monitor.skip(state, skipped, None) if skipped > 0 and not paused else []
            state = state.paused()
            if causes:
                state.note(causes, False, False)
            state.sample = sample if state.sample is None else state.sample + skipped + 1
            self._commit(state)
            self._chosen = None
        limits, u = self._chain.limits, state.prediction.u
        return answer(state, self._budget, self._unknown, limits.anchor if u is None else limits.into_U(u))

    def prime(self, x: ArrayLike, u: ArrayLike, known: ArrayLike | None = None) -> None:
        """Set the hidden states from the samples just before the next step, oldest first. Nothing is counted.

        Each row of u is the input that acted from that sample to the next.
        """
        if self._chosen is not None:
            raise InputError(
                "prime comes before the first step. This controller has kept its own history since."
            )
        history = self._estimator.primed(*read_history(self._plant, x, u, known))
        self._commit(replace(self._state, history=history))

    def start_from(self, x: Array) -> None:
        """For the project's simulator, which knows the hidden states: take the whole first state as x."""
        self._commit(replace(self._state, history=Prediction(np.array(x, dtype=float))))

    def plan(self) -> Plan:
        """What the last step means to do. Where its input was not the default policy's, that is one step."""
        prediction, m = self._state.prediction, self._plant.measured
        if self._chosen is not None and self._chosen.plan is not None:
            x, u = self._chosen.plan()
            return Plan(x, np.vstack([self._chosen.u, u[1:]]))
        if prediction.origin is None or prediction.x is None:
            raise InputError("There is no plan yet. Call step first.")
        return Plan(np.array([prediction.origin[:m], prediction.x[:m]]), np.array([prediction.u]))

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

    def _answer(self, request: Request) -> Step:
        last = self._state
        skipped = samples_skipped(request.sample, last.sample)
        if last.status == "paused":
            last, skipped = replace(last, sample=None if last.sample is None else last.sample + skipped), 0
        if skipped >= 0 or not self._stands(last):
            state, chosen = self._decide(last, request, skipped)
            self._commit(state)
            self._chosen = chosen
            if state.episode != last.episode or not state.protected:
                log_change(last, state)
        return answer(self._state, self._budget, self._unknown, self._chain.limits.anchor)

    def _decide(self, last: State, request: Request, skipped: int) -> tuple[State, Proposal]:
        """One pass of Algorithm 1. With −1 `skipped`, the sample is counted already and is decided again."""
        budget, chain, monitor, again = self._budget, self._chain, self._monitor, skipped < 0
        state, d = last.copy(), request.known

        # Estimate the state, count a violation, and update the account.
        if again:
            estimate, causes = monitor.review(state, request.y, d, request.applied)
        else:
            estimate, causes = monitor.observe(state, request.y, d, request.applied, skipped)
            monitor.count(state, estimate, request.lower, request.upper)
            state.sample = request.sample if last.sample is None else last.sample + skipped + 1
        level, overdrawn = budget.level(state.credit), budget.overdrawn(state.credit)
        if not again:
            self._supervisor.judge(state, last, estimate, request, overdrawn)

        # Find the admissible inputs: those that the account can pay for, whatever the estimate's error.
        state.relaxation, taken_back = renewed(state.relaxation, request.promises)
        ahead, given = self._estimator.error_ahead(estimate), last.prediction.u if again else None
        part = state.part if state.protected and not causes else None
        tightenings = self._tightener.tightenings(estimate, ahead, part, d)
        positions = [chain.position(estimate.x, d, each, state.relaxation, given) for each in tightenings]

        # Let the policy choose among them, and check its answer. If the model is set aside, the backup acts.
        if trusted := state.trust.since is None:
            proposer = self._runner.proposer(state, estimate, ahead, request, level)
            chosen, admissible, admitted = admit(chain, positions, level, proposer)
            state.status = self._runner.status(chosen, level) if admitted else "recovering"
        else:
            admissible = chain.options(positions[-1], level)[0]
            own = self._runner.own_backup(state, estimate, request, admissible)
            u = self._supervisor.backup(state, request, admissible, own)
            chosen, admitted, state.status = let_through(chain, admissible.position, u), False, "backup"
        predicted, tightening = admissible.predict(chosen.u), admissible.position.tightening
        state.prediction = Prediction(predicted, chosen.u, estimate.x, ahead, estimate.missed, estimate.lost)
        self._supervisor.set_points(state, request)

        # Say where the guarantee stands.
        if taken_back is not None:
            causes.append(breaches.taken_back(taken_back))
        if not trusted:
            causes.insert(0, breaches.SET_ASIDE)
        elif not admitted:
            causes.append(breaches.IN_DOUBT if estimate.missed else breaches.OUTSIDE_SETS)
        elif self._certified and not tightening.protects and (causes or last.episode is not None):
            causes.append(breaches.UNSETTLED)  # by itself, a wait for the estimate is no breach
        if overdrawn:
            causes.append(breaches.OVERDRAWN)
        state.note(causes, self._certified and admitted and tightening.protects and not overdrawn, again)
        state.part = tightening.part if state.protected else None
        return state, chosen

    def _stands(self, state: State) -> bool:
        """Whether a repeated sample can get the last answer. That too must pass the check of its limits."""
        x, u = state.prediction.origin, state.prediction.u
        if state.stale or state.history is not None or x is None or u is None:
            return False
        return self._chain.limits.allow(u, self._chain.limits.bounds(x))

    def _commit(self, state: State) -> None:
        if self._file:
            self._file.write(self._codec.encode(state))
        self._state = state

    def _restore(self, text: str, carry_over: CarryOver) -> None:
        self._state = self._codec.decode(text, carry_over)
