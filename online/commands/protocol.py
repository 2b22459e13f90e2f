"""The JSON lines that `dadmpc-online run` reads and writes."""

import json
import sys
from math import inf
from typing import Any

from online.answer import plain_answer
from online.controller import Controller
from online.design.limits import MAX_LINE_BYTES
from online.errors import InputError
from online.policy.situation import OUTWARD, Outlook

_KEYS = ("x", *Outlook._fields, "applied", "sample", "missed", "paused", "prime")
_HISTORY_KEYS = ("x", "u", "known")
_KINDS = {list: "lists within rows", dict: "an object", str: "text", int: "a number that is too large"}
_EXAMPLE = 'Send one object a line, such as {"x": [0.0, 6.0]}.'


def answer(controller: Controller, line: bytes) -> str:
    """The step for a request, or {"error": …} with the counters as they were."""
    try:
        return json.dumps(_serve(controller, _request(line)))
    except InputError as error:
        return json.dumps({"error": str(error)})


def _serve(controller: Controller, request: dict[str, Any]) -> dict[str, Any]:
    if "prime" in request:
        history = request["prime"]
        if len(request) > 1 or not isinstance(history, dict) or not history.keys() >= {"x", "u"}:
            raise InputError('Send the history on a line of its own, as {"prime": {"x": ROWS, "u": ROWS}}.')
        controller.prime(**_arguments(history, _HISTORY_KEYS))
        return {"primed": True}
    arguments = _arguments(request, _KEYS)
    missed, paused = (_flag(key, arguments.pop(key, None)) for key in ("missed", "paused"))
    if paused:  # whatever else the line holds
        return plain_answer(controller.pause(sample=arguments.get("sample")), controller.alarm)
    if (x := arguments.pop("x", None)) is None and not missed:
        raise InputError(f'The line has no "x". {_EXAMPLE} With no measurement, send {{"missed": true}}.')
    if x is not None and missed:
        raise InputError('The line has both "x" and "missed". Leave one out.')
    step = controller.coast(**arguments) if missed else controller.step(x, **arguments)
    return plain_answer(step, controller.alarm)


def _flag(key: str, value: Any) -> bool:
    if value is not None and not isinstance(value, bool):
        raise InputError(f'"{key}" is neither true nor false. Give one of them, or leave it out.')
    return bool(value)


def _request(line: bytes) -> dict[str, Any]:
    if len(line) > MAX_LINE_BYTES:
        raise InputError(f"The line is longer than the limit of {MAX_LINE_BYTES} bytes. {_EXAMPLE}")
    try:
        request = json.loads(line.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"The line is not JSON in UTF-8 ({error}). {_EXAMPLE}") from error
    if not isinstance(request, dict):
        raise InputError(f'The line has no "x". {_EXAMPLE}')
    return request


def _arguments(request: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    if unknown := sorted(request.keys() - set(keys)):
        raise InputError(f'"{unknown[0][:40]}" is not a key of a request. The keys are {", ".join(keys)}.')
    return {
        key: value if value is None or key in ("sample", "missed", "paused") else _numbers(key, value)
        for key, value in request.items()
    }


def _numbers(key: str, value: Any, depth: int = 0) -> Any:
    """Floats in rows at most, so that NumPy sees nothing else: it takes true for 1, and a text for a size.

    JSON has no infinity, so null stands for no bound.
    """
    if isinstance(value, list) and depth < 2:
        return [_numbers(key, item, depth + 1) for item in value]
    if value is None and key in OUTWARD:
        return OUTWARD[key] * inf
    if type(value) is float or (type(value) is int and abs(value) <= sys.float_info.max):
        return float(value)
    found = _KINDS.get(type(value)) or json.dumps(value)
    raise InputError(f"{key} holds {found}. Give numbers: one list of them, or a list of rows.")
