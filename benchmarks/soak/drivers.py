"""A controller that can be cut off, asked in JSON's terms: in this process, in C, or killed."""

import json
import logging
import os
import select
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Protocol

import numpy as np

from benchmarks.export.driver import Compiled, Message
from benchmarks.soak.plants import Case
from benchmarks.soak.stories import Stories
from online import Controller, Design, Situation
from online.commands.cli import main
from precompute import save

CONTROLLERS = ("Python", "hostile policy", "scribbling policy", "C double", "C float", "killed")
PLAIN = ("Python", "C double", "C float")  # those with the default policy that are quick enough for long runs
STEPS_A_KILL = 20
_ANSWER = ("u", "t", "violated", "violations", "r", "status", "breach", "protected", "guaranteed", "trusted")
_MAYBE_NAN = ("expected", "set_point")


class Driver(Protocol):
    kills: int

    def ask(self, request: Message, cut_off: bool = False) -> Message: ...


def runs(case: Case, name: str, stories: Stories, kills: int) -> Iterator[tuple[Driver, str, int]]:
    """One of `CONTROLLERS`, before its first step, for each of the stories that it can take."""
    with tempfile.TemporaryDirectory() as folder:
        if name.startswith("C "):
            with closing(Exported(case.design, Path(folder), name == "C float", ["-O2"])) as compiled:
                for story, steps in stories:
                    if story not in ("history", "carry-over"):
                        compiled.restart()
                        yield compiled, story, steps
        elif name != "killed":
            policy = {"hostile policy": hostile, "scribbling policy": scribbling}.get(name)
            for story, steps in stories[: 1 if policy is scribbling else None]:
                yield Local(case.design, policy), story, steps
        elif kills:
            with closing(Killed(case.design, Path(folder), np.random.default_rng(case.seed))) as killed:
                yield killed, "everything", kills * STEPS_A_KILL


@contextmanager
def plain(design: Design, name: str) -> Iterator[Driver]:
    """One of `PLAIN`, before its first step."""
    if name == "Python":
        yield Local(design)
        return
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Exported(design, Path(folder), name == "C float", ["-O2"])) as compiled,
    ):
        yield compiled


def hostile(situation: Situation) -> np.ndarray:
    """Asks for vast inputs, and changes its mind now and then."""
    turn = situation.t // 9
    return np.sin((turn + 1) ** 2 * np.arange(1, situation.price.shape[1] + 1)) * 10.0 ** (turn % 4 * 3)


def scribbling(situation: Situation) -> np.ndarray:
    """The same, and writes into every array that lets it."""
    for array in (*situation, *situation.admissible.rows()):
        if isinstance(array, np.ndarray) and array.flags.writeable:
            array *= -0.5
    return hostile(situation)


class Local:
    def __init__(self, design: Design, policy: Callable[[Situation], np.ndarray] | None = None) -> None:
        self._make = partial(Controller, policy=policy)
        self.controller, self.kills = self._make(design), 0

    def ask(self, request: Message, cut_off: bool = False) -> Message:
        if cut_off:  # the step is counted and saved, and its answer is lost
            self.ask(request)
            self.restart(self.controller.design)
        controller = self.controller
        call = (
            controller.pause
            if "paused" in request
            else controller.coast
            if "missed" in request
            else controller.step
        )
        step = call(**{key: value for key, value in request.items() if key not in ("missed", "paused")})
        answer = {key: np.asarray(getattr(step, key)).tolist() for key in _ANSWER + _MAYBE_NAN}
        return _with_nulls(answer) | {"longest_lapse": controller.counts["longest_lapse"]}

    def restart(self, design: Design) -> None:
        """Go on from the saved state with a new controller, which may be for another design."""
        text, other = self.controller.save_state(), design.plant is not self.controller.design.plant
        self.controller = self._make(design)
        self.controller.restore_state(text, carry_over=other)


class Exported(Compiled):
    def ask(self, request: Message, cut_off: bool = False) -> Message:
        return _with_nulls(super().ask(request | ({"pause": True} if "paused" in request else {}), cut_off))


def _with_nulls(answer: Message) -> Message:
    """As in JSON, so that equal answers compare equal."""
    lists = {key: answer[key] for key in _MAYBE_NAN if key in answer}
    return answer | {key: [None if np.isnan(v) else v for v in values] for key, values in lists.items()}


class Killed:
    """`dadmpc-online run --state`, forked from this process to save its start-up, and sent SIGKILL."""

    def __init__(self, design: Design, folder: Path, rng: np.random.Generator) -> None:
        save(design, folder / "plant.h5")
        self._arguments = ["run", str(folder / "plant.h5"), "--state", str(folder / "plant.state")]
        self._rng, self._lasted, self.kills = rng, 1e-3, 0
        self._start()

    def ask(self, request: Message, cut_off: bool = False) -> Message:
        line = json.dumps(request, default=np.ndarray.tolist).encode() + b"\n"
        first = None
        if cut_off:
            os.write(self._requests, line)
            if select.select([self._answers], [], [], self._rng.uniform(0, 1.5 * self._lasted))[0]:
                first = json.loads(self._answers.readline())
            self.close()
            self.kills += 1
            self._start()
        began = time.perf_counter()
        os.write(self._requests, line)
        answer: Message = json.loads(self._answers.readline())
        if not cut_off:
            self._lasted = min(time.perf_counter() - began, 0.05)
        assert first in (None, answer), f"a sample was answered with {first} and after a kill with {answer}"
        return answer

    def close(self) -> None:
        os.kill(self._child, signal.SIGKILL)
        os.waitpid(self._child, 0)
        os.close(self._requests)
        self._answers.close()

    def _start(self) -> None:
        (theirs_in, self._requests), (answers, theirs_out) = os.pipe(), os.pipe()
        if (child := os.fork()) == 0:
            try:
                os.close(self._requests)
                os.dup2(theirs_in, 0)
                os.dup2(theirs_out, 1)
                sys.stdin, sys.stdout = os.fdopen(0), os.fdopen(1, "w")
                logging.disable()
                main(self._arguments)
            finally:
                os._exit(1)
        os.close(theirs_in)
        os.close(theirs_out)
        self._child, self._answers = child, os.fdopen(answers, "rb")
