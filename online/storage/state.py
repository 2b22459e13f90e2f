"""What a controller remembers, and the text in which that is saved (docs/formats.md)."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from online.design import Design
from online.design.limits import MAX_LINE_BYTES
from online.errors import InputError, StateError
from online.guarantee.budget import Budget
from online.guarantee.estimate import Belief
from online.guarantee.record import State
from online.storage.artifact import fingerprint, model_fingerprint

FORMAT = "dad-mpc-state"
FORMAT_VERSION = 2  # the newest. A state is written as version 1 unless a reader of that would misuse it

_ANSWER = ("sample", "violated", "status", "breach", "protected")
_TOTALS = ("spell", "breaches", "protected_steps", "missed")
_ARRAYS = ("predicted", "u", "x", "doubt", "bias")
_NO_BOUND = 1e300  # JSON has no infinity

_DAMAGED = (
    "The state is damaged, or this is another kind of file. Check the path, restore a copy, or name a new "
    "state file to count from zero."
)


class StateCodec:
    """Writes and reads the state of a controller for one design."""

    def __init__(self, design: Design, budget: Budget) -> None:
        self._design, self._budget = design, budget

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
        belief = _plain(state.belief)
        content = {
            "format": FORMAT,
            "format_version": 2 if state.belief.missed or state.belief.doubt is not None else 1,
            **self._identity,
            "t": state.t,
            "violations": state.violations,
            "forfeited": str(self._budget.forfeited(max(state.t, 0), state.violations, state.credit)),
            "guaranteed": state.guaranteed,
            "predicted": belief.pop("predicted"),
            "u": belief.pop("u"),
            "belief": belief,
            **{key: getattr(state, key) for key in _ANSWER + _TOTALS},
            "ease": None if state.ease is None else np.minimum(state.ease, _NO_BOUND).tolist(),
            "history": None if state.history is None else _plain(state.history),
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
            state = state._replace(
                credit=self._credit(content, state, from_now=carry_over == "from_now"),
                guaranteed=(state.guaranteed or state.t < 0) and certified,
            )
            return state if same else self._carried(content, state)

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
        plant, belief = self._design.plant, state.belief
        if content["model"] != self._identity["model"]:
            keep = plant.rate is not None and belief.u is not None and len(belief.u) == plant.inputs.size
            belief, state = Belief(u=belief.u if keep else None), state._replace(history=None)
        elif plant.observer is not None and content["design"] != self._identity["design"]:
            belief = belief._replace(unsettled=len(plant.traces), excuse=0.0)
        following = self._design.sets is not None and self._design.sets.setback
        return state._replace(belief=belief, protected=False, ease=state.ease if following else None)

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
    return facts | {key: getattr(state, key) for key in _ANSWER + _TOTALS}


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


def _plain(belief: Belief) -> dict[str, Any]:
    return {
        key: value.tolist() if isinstance(value, np.ndarray) else value
        for key, value in belief._asdict().items()
    }


def _belief(plain: dict[str, Any]) -> Belief:
    arrays: dict[str, Any] = {
        key: np.array(plain[key], dtype=float) for key in _ARRAYS if plain.get(key) is not None
    }
    return Belief(**plain | arrays)


def _stored(content: dict[str, Any]) -> State:
    """The state as it was saved, but for its credit. Release 1.0 saved only the first keys."""
    t, guaranteed = int(content["t"]), bool(content["guaranteed"])
    belief = _belief(content.get("belief", {}) | {key: content[key] for key in ("predicted", "u")})
    state = State(t, int(content["violations"]), 0, guaranteed, belief)
    if "belief" not in content:
        return state._replace(protected=guaranteed and t >= 0, protected_steps=(t + 1) * guaranteed)
    ease = None if content["ease"] is None else np.array(content["ease"], dtype=float)
    return state._replace(
        ease=None if ease is None else np.where(ease < _NO_BOUND, ease, np.inf),
        history=None if content["history"] is None else _belief(content["history"]),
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
