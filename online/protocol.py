"""The JSON lines that `dadmpc-online run` reads and writes."""

import json
from collections.abc import Iterator
from typing import Any, BinaryIO

from online.controller import Controller
from online.errors import InputError
from online.limits import MAX_LINE_BYTES

_KEYS = ("x", "known", "reference", "price", "lower", "upper")
_EXAMPLE = 'Send one object a line, such as {"x": [0.0, 6.0]}.'


def requests(stream: BinaryIO) -> Iterator[bytes]:
    """The lines that are not blank. Of one past the limit, only the start is ever held."""
    while line := stream.readline(MAX_LINE_BYTES + 1):
        rest = line
        while len(rest) > MAX_LINE_BYTES and not rest.endswith(b"\n"):
            rest = stream.readline(MAX_LINE_BYTES + 1)
        if line.strip() or len(line) > MAX_LINE_BYTES:
            yield line


def answer(controller: Controller, line: bytes) -> str:
    """The step for a request, or {"error": …} with the counters as they were."""
    try:
        step = controller.step(**_arguments(line))
    except InputError as error:
        return json.dumps({"error": str(error)})
    return json.dumps(step._asdict() | {"u": step.u.tolist()})


def _arguments(line: bytes) -> dict[str, Any]:
    if len(line) > MAX_LINE_BYTES:
        raise InputError(f"The line is longer than the limit of {MAX_LINE_BYTES} bytes. {_EXAMPLE}")
    try:
        request = json.loads(line.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"The line is not JSON in UTF-8 ({error}). {_EXAMPLE}") from error
    if not isinstance(request, dict) or "x" not in request:
        raise InputError(f'The line has no "x". {_EXAMPLE}')
    if unknown := sorted(request.keys() - set(_KEYS)):
        raise InputError(f'"{unknown[0][:40]}" is not a key of a request. The keys are {", ".join(_KEYS)}.')
    for key, open_side in (("lower", float("-inf")), ("upper", float("inf"))):
        if isinstance(request.get(key), list):  # JSON has no infinity, so null stands for no bound
            request[key] = [_opened(item, open_side) for item in request[key]]
    return request


def _opened(item: Any, open_side: float) -> Any:
    if isinstance(item, list):
        return [open_side if value is None else value for value in item]
    return open_side if item is None else item
