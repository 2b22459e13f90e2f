"""An exported controller, compiled and running in a process of its own, that is asked as the soak asks."""

import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from online.design import Design
from precompute.export import export

HERE = Path(__file__).parent
WARNINGS = ("-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror")
# The last two halve the time to compile: a check is a call, and a fault stops the program with no message.
SANITISED = (
    "-fsanitize=address,undefined,float-cast-overflow",
    "--param=asan-instrumentation-with-call-threshold=0",
    "-fsanitize-undefined-trap-on-error",
)
NO_SOLVER = "-DDAD_MAX_ITERATIONS=0"

ERRORS = (
    "",
    "not finite",
    "missing",
    "narrower",
    "no measurement",
    "damaged",
    "other design",
    "not in design",
)
_STATUSES = ("ok", "fallback", "recovering", "backup", "paused")
# For each bit of a breach, words that the Python controller's message has too.
BREACHES = (
    "no disturbance in W",
    "a known signal lies outside",
    "hard limit is crossed",
    "may have been crossed",
    "narrower than an earlier step promised",
    "outside the certified sets",
    "no input is sure",
    "more violations than the bound allows",
    "too many samples",
    "only guessed",
    "the model does not fit the plant",
)
_FORECASTS = (
    "known",
    "reference",
    "price",
    "lower",
    "upper",
    "state_price",
    "preferred_lower",
    "preferred_upper",
    "applied",
)
_STEP, _COAST, _RESTART, _SAVE, _RESTORE, _PAUSE = range(6)

Message = dict[str, Any]


def compiled(folder: Path, main: Path, flags: Sequence[str], more: Sequence[str] = ("dad.c",)) -> Path:
    """The program of `main` and the export in a folder."""
    command = ["gcc", *WARNINGS, *flags, "-I.", str(main), *more, "-lm", "-o", main.stem]
    built = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    return folder / main.stem


class Compiled:
    """The C keeps no sample numbers, so this turns a jump into `skipped` and answers a repeat itself.

    A request with "x" is a step, one with "pause" a pause, and any other a missed sample.
    """

    kills = 0

    def __init__(self, design: Design, folder: Path, single: bool, flags: Sequence[str] = SANITISED) -> None:
        self.export = export(design, single=single)
        self.export.write(folder)
        plant = design.plant
        self._inputs, m = plant.inputs.size, plant.measured
        self._widths = plant.known.size or 1, m, self._inputs, *[m] * 5, self._inputs
        program = compiled(folder, HERE / "driver.c", flags)
        self._process = subprocess.Popen([program], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.state_bytes, self.work_bytes = self._numbers(2).astype(int)
        self._last: tuple[int | None, Message] = None, {}

    def ask(self, request: Message, cut_off: bool = False) -> Message:
        sample, (before, answer) = request.get("sample"), self._last
        if sample is None or sample != before or (answer["status"] == "paused" and "pause" not in request):
            skipped = 0 if sample is None or before is None else sample - before - 1
            answer = self._step(request, skipped + (sample is not None and sample == before))
        if "error" not in answer:
            self._last = sample, answer
        if cut_off:
            saved, last = self.save(), self._last
            self.restart()
            assert not self.restore(saved)
            self._last = last
        return answer

    def save(self) -> bytes:
        self._send(_SAVE)
        return self._numbers(self.state_bytes // 8).tobytes()

    def restore(self, saved: bytes) -> str:
        """The error, if there is one."""
        self._send(_RESTORE, len(saved) // 8, body=saved)  # an earlier version is shorter
        return ERRORS[int(self._numbers(1)[0])]

    def restart(self) -> None:
        self._send(_RESTART)
        self._last = None, {}

    def close(self) -> None:
        self._process.communicate()
        assert self._process.returncode == 0

    def _step(self, request: Message, skipped: int) -> Message:
        blocks = [np.asarray(request.get(key, ()), float) for key in ("x", *_FORECASTS)]
        rows = [block.size // width for block, width in zip(blocks[1:], self._widths, strict=True)]
        body = b"".join(block.tobytes() for block in blocks)
        self._send(
            _PAUSE if "pause" in request else _STEP if "x" in request else _COAST, skipped, *rows, body=body
        )
        error, t, violations, status, bits, violated, protected, guaranteed, level, passes, trusted, lapse = (
            map(int, self._numbers(12))
        )
        u, set_point, expected = (
            self._numbers(size).tolist() for size in (self._inputs, self._inputs, self._widths[1])
        )
        if error:
            return {"error": ERRORS[error]}
        return {
            "u": u,
            "set_point": set_point,
            "expected": expected,
            "t": t,
            "violations": violations,
            "status": _STATUSES[status],
            "breach": "; ".join(words for bit, words in enumerate(BREACHES) if bits >> bit & 1) or None,
            "violated": bool(violated),
            "protected": bool(protected),
            "guaranteed": bool(guaranteed),
            "r": level or 1,
            "iterations": passes,
            "trusted": bool(trusted),
            "longest_lapse": lapse,
        }

    def _send(self, *head: int, body: bytes = b"") -> None:
        assert self._process.stdin
        self._process.stdin.write(np.array([*head, *[0] * (11 - len(head))], float).tobytes() + body)
        self._process.stdin.flush()

    def _numbers(self, count: int) -> np.ndarray:
        assert self._process.stdout
        data = self._process.stdout.read(8 * count)
        assert len(data) == 8 * count, "the C controller has stopped"
        return np.frombuffer(data)
