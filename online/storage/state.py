"""What a controller remembers, and the text in which that is saved (docs/formats.md)."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from online.design import Design
from online.design.limits import MAX_LINE_BYTES
from online.errors import InputError, StateError
from online.guarantee.budget import Budget
from online.guarantee.estimate import Prediction, StateEstimator
from online.guarantee.record import State
from online.guarantee.trust import FULL, Trust
from online.guarantee.tube import Tube
from online.storage.artifact import fingerprint, model_fingerprint
from online.storage.estimate import (
    array,
    listed,
    read_error,
    read_part,
    read_prediction,
    write_belief,
    write_error,
    write_part,
)

FORMAT = "dad-mpc-state"
FORMAT_VERSION = 3  # the newest. A state is written as the oldest whose reader would not misuse it

_ANSWER = ("sample", "violated", "status", "breach", "protected")
_TOTALS = ("breaches", "protected_steps", "missed")
_LEARNT = ("margin", "integral", "thermostats")
_NO_BOUND = 1e300  # JSON has no infinity

_DAMAGED = (
    "The state is damaged, or this is another kind of file. Check the path, restore a copy, or name a new "
    "state file to count from zero."
)


class StateCodec:
    """Writes and reads the state of a controller for one design."""

    def __init__(self, design: Design, budget: Budget, estimator: StateEstimator, tube: Tube | None) -> None:
        self._design, self._budget, self._estimator, self._tube = design, budget, estimator, tube

    @cached_property
    def _identity(self) -> dict[str, Any]:
        """What must match for saved counters to mean the same. The horizon and λ need not."""
        rates = self._design.settings.rates()._asdict()
        plant = self._design.plant
        return {
            "design": fingerprint(self._design),
            "model": model_fingerprint(plant),
            "rates": {key: None if value is None else str(value) for key, value in rates.items()},
            "states": list(plant.states.names[: plant.measured]),
        }

    def encode(self, state: State) -> str:
        belief = write_belief(state.prediction, state.bias, self._estimator)
        aside = state.trust.since is not None or state.status == "paused"
        content = {
            "format": FORMAT,
            "format_version": 3 if aside else 2 if belief["missed"] or belief["doubt"] is not None else 1,
            **self._identity,
            "t": state.t,
            "violations": state.violations,
            "forfeited": str(self._budget.forfeited(max(state.t, 0), state.violations, state.credit)),
            "guaranteed": state.guaranteed,
            "predicted": belief.pop("predicted"),
            "u": belief.pop("u"),
            "belief": belief,
            **{key: getattr(state, key) for key in _ANSWER + _TOTALS},
            "spell": state.episode,
            "ease": None if state.relaxation is None else np.minimum(state.relaxation, _NO_BOUND).tolist(),
            "history": state.history and write_belief(state.history, None, self._estimator),
            "before": listed(state.before),
            "stale": state.stale,
        }
        if state.trust != FULL:
            content["trust"] = asdict(state.trust)
        for key in _LEARNT:
            if (values := getattr(state, key)) is not None:
                content[key] = np.where(np.isnan(values), np.array(None), values).tolist()
        if self._estimator.observed.any():
            content["hidden"] = {
                "error": write_error(state.prediction),
                "history_error": write_error(state.history),
                "part": write_part(state.part, self._tube),
            }
        return json.dumps(content | {"checksum": _checksum(content)}) + "\n"

    def decode(self, text: str, carry_over: bool | str) -> State:
        if isinstance(carry_over, str) and carry_over != "from_now":
            raise InputError(f'carry_over is {carry_over!r}. Give True, False or "from_now".')
        content = _parse(text)
        with _as_damage():
            same = all(content[key] == value for key, value in self._identity.items())
            if not same:
                self._check_carry_over(content, bool(carry_over))
            state = _stored(content)
            certified = self._design.sets is not None
            state = replace(
                state,
                credit=self._credit(content, state, from_now=carry_over == "from_now"),
                guaranteed=(state.guaranteed or state.t < 0) and certified,
            )
            state = self._for_thermostats(state if same else self._carried(content, state))
            return self._with_hidden(content, state) if self._estimator.observed.any() else state

    def _credit(self, content: dict[str, Any], state: State, from_now: bool) -> int:
        budget, t, forfeited = self._budget, max(state.t, 0), Fraction(content["forfeited"])
        if content["rates"] == self._identity["rates"]:
            return budget.resume(t, state.violations, forfeited)
        if from_now:
            return budget.carry(Fraction(content["rates"]["alpha"]) * t - state.violations - forfeited)
        return budget.forgive(
            t, state.violations, budget.resume(t, state.violations, max(forfeited, Fraction(0)))
        )

    def _carried(self, content: dict[str, Any], state: State) -> State:
        """The state without what only the other design could vouch for."""
        state = replace(state, protected=False, stale=state.t >= 0)
        if content["design"] == self._identity["design"]:
            return state
        state, plant = replace(state, relaxation=None), self._design.plant
        if content["model"] == self._identity["model"]:
            # The last move kept the other design's rate and mixed limits, and is not judged by the new ones.
            hidden = np.arange(len(plant.A)) >= plant.measured
            x, origin = (
                x if x is None else np.where(hidden, np.clip(x, plant.hard.lower, plant.hard.upper), x)
                for x in (state.prediction.x, state.prediction.origin)
            )
            return replace(state, prediction=replace(state.prediction, x=x, origin=origin))
        inputs = plant.inputs.size
        u, before = (None if u is None or len(u) != inputs else u for u in (state.prediction.u, state.before))
        state = replace(state, trust=Trust(longest=state.trust.longest), margin=None, integral=None)
        return replace(state, prediction=Prediction(u=u), before=before, history=None, bias=None)

    def _for_thermostats(self, state: State) -> State:
        """The state with what it has learnt only of thermostats that the design has."""
        learnt, given = state.thermostats, self._design.thermostats
        if (
            learnt is not None
            and given is not None
            and np.array_equal(~np.isnan(learnt[1]), given.state >= 0)
        ):
            return state
        changed = state.t >= 0 and (learnt is not None or given is not None)
        return replace(state, thermostats=None, stale=state.stale or changed)

    def _with_hidden(self, content: dict[str, Any], state: State) -> State:
        """The state with the bound on its hidden states' error. Without one that holds, they are unknown."""
        hidden, belief, prediction, history = (
            content.get("hidden"),
            content.get("belief"),
            state.prediction,
            state.history,
        )
        same = content["design"] == self._identity["design"]
        if same and hidden is not None:
            return replace(
                state,
                prediction=replace(prediction, error=read_error(hidden["error"])),
                history=history and replace(history, error=read_error(hidden["history_error"])),
                part=read_part(hidden["part"], self._tube),
            )
        # An earlier release's estimate is right if its start has died away and no fault can have spoilt it.
        settled = (
            state.t >= len(self._design.plant.A)
            if belief is None
            else not (belief["unsettled"] or belief["excuse"])
        )
        if not (same and settled and (content["guaranteed"] or self._design.plant.only_lags)):
            prediction = self._estimator.doubted(prediction)
        protected = state.protected and prediction.error is None
        return replace(
            state,
            prediction=prediction,
            history=history and self._estimator.doubted(history),
            protected=protected,
        )

    def _check_carry_over(self, content: dict[str, Any], carry_over: bool) -> None:
        if content["states"] != self._identity["states"]:
            raise StateError(
                f"The state is from a plant that measures {', '.join(content['states'])}, and not "
                f"{', '.join(self._identity['states'])}. Give each plant its own state file."
            )
        if not carry_over:
            other = (
                "design" if content["design"] != self._identity["design"] else "choice of alpha, eta or bound"
            )
            raise StateError(
                f"The state is from another {other}. If the plant is the same, keep its count with "
                "--carry-over (in Python, carry_over=True). Otherwise name a new state file."
            )


def counts(state: State) -> dict[str, Any]:
    """What an operator wants to know of a state."""
    rate = state.violations / state.t if state.t > 0 else 0.0
    facts = {
        "t": state.t,
        "violations": state.violations,
        "violation_rate": rate,
        "guaranteed": state.guaranteed,
    }
    answer, totals = ({key: getattr(state, key) for key in keys} for keys in (_ANSWER, _TOTALS))
    trust = {"trusted": state.trust.since is None, "longest_lapse": state.trust.longest}
    return facts | answer | {"spell": state.episode} | totals | trust


def summary(text: str) -> dict[str, Any]:
    """`counts` for the text of a state file, with its version, states, α and last input."""
    content = _parse(text)
    with _as_damage():
        facts = {key: content[key] for key in ("format_version", "states", "u")}
        return facts | {"alpha": float(Fraction(content["rates"]["alpha"]))} | counts(_stored(content))


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except (AttributeError, KeyError, TypeError, ValueError, ZeroDivisionError) as error:
        raise StateError(_DAMAGED) from error


def _stored(content: dict[str, Any]) -> State:
    """The state as it was saved, but for its credit. Release 1.0 saved only the first keys."""
    t, guaranteed = int(content["t"]), bool(content["guaranteed"])
    belief = content.get("belief", {}) | {key: content[key] for key in ("predicted", "u")}
    state = State(t, int(content["violations"]), 0, guaranteed, read_prediction(belief))
    if "belief" not in content:
        return replace(state, protected=guaranteed and t >= 0, protected_steps=(t + 1) * guaranteed)
    ease = array(content["ease"])
    learnt: dict[str, Any] = {key: array(content.get(key)) for key in _LEARNT}
    return replace(
        state,
        relaxation=None if ease is None else np.where(ease < _NO_BOUND, ease, np.inf),
        history=content["history"] and read_prediction(content["history"]),
        bias=array(belief["bias"]),
        episode=content["spell"],
        before=array(content.get("before")),
        stale=bool(content.get("stale")),
        trust=Trust(**content["trust"]) if "trust" in content else FULL,
        **learnt,
        **{key: content[key] for key in _ANSWER + _TOTALS},
    )


def _parse(text: str) -> dict[str, Any]:
    try:
        content = json.loads(text) if len(text) <= MAX_LINE_BYTES else None
    except (TypeError, ValueError, RecursionError) as error:
        raise StateError(_DAMAGED) from error
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise StateError(
            "This is not a controller's state. Name a state file, or a file that does not exist yet."
        )
    version = content.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise StateError(
            f"The state has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade dad-mpc."
        )
    if content.pop("checksum", None) != _checksum(content):
        raise StateError(_DAMAGED)
    return content


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
