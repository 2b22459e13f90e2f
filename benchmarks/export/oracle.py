"""The C controller with the Python one beside it, which checks every answer.

The Python controller gets the C's input as its policy's, so the two stay in step. It leaves an admissible
input as it is, and keeps its own account, state and breaches. Its own policy says what the input should be.
While the model is set aside, its own backup must give the C's input.
"""

import logging
from dataclasses import replace

import numpy as np

from benchmarks.export.driver import BREACHES, Compiled, Message
from online import Controller, Situation, Step
from online.design import Design
from online.design.plant import Array
from online.design.scales import input_scale, state_scale
from online.errors import UnsolvedError
from online.policy.affine import AffinePolicy
from online.policy.backup import BackupPolicy

_SAME = 1e-6  # in natural units: within the room in the sets
_EQUAL = ("t", "violated", "violations", "r", "protected", "trusted")


class Checked:
    """Asked as `Compiled` is. `gaps` collects how far each input is from the best, in natural units."""

    kills = 0

    def __init__(self, design: Design, compiled: Compiled) -> None:
        design = replace(design, settings=replace(design.settings, gains="fixed"))
        self.compiled = compiled
        self.gaps: list[float] = []
        self.recovery_gaps: list[float] = []  # to Python's input, at the steps with no admissible one
        self._policies = AffinePolicy(design), BackupPolicy(design)
        self._u_scale, self._y_scale = (
            input_scale(design.plant),
            state_scale(design.plant)[: design.plant.measured],
        )
        self._python = Controller(design, policy=lambda situation: self._follow(situation, 0))
        if not design.sets:  # as `backup=`, this would take the place of the PI loops too
            runner = self._python._runner
            runner._backup = runner._asking(lambda situation: self._follow(situation, 1))
        self._paused = False
        self._u, self._other, self._sample = np.zeros(0), False, None
        self._best: Array | None = None

    def ask(self, request: Message, cut_off: bool = False) -> Message:
        answer = self.compiled.ask(request, cut_off)
        was_paused, self._paused = self._paused, "pause" in request
        if "sample" in request and request["sample"] == self._sample and (self._paused or not was_paused):
            self._paused = was_paused
            return answer
        assert "error" not in answer, answer
        if self._paused:
            self._sample = request.get("sample")
            step = self._python.pause(sample=self._sample)
            at = self._compared(answer, step)
            assert answer["status"] == step.status, at
            assert self._other or np.array_equal(step.u, answer["u"]), at
            return answer
        arguments = {key: value for key, value in request.items() if key != "missed"}
        if self._other:
            arguments.setdefault("applied", self._u)
        self._u, self._best, self._sample = np.array(answer["u"]), None, request.get("sample")
        logging.disable(logging.WARNING)
        try:
            step = (self._python.step if "x" in request else self._python.coast)(**arguments)
        finally:
            logging.disable(logging.NOTSET)
        self._other, at = not np.array_equal(step.u, self._u), self._compared(answer, step)
        recovering = answer["status"] == "recovering"
        assert recovering == (step.status == "recovering"), f"only one found an admissible input at {at}"
        if recovering:
            self.recovery_gaps.append(float(np.abs((step.u - self._u) / self._u_scale).max()))
        else:
            assert (np.abs(step.u - self._u) <= _SAME * self._u_scale).all(), f"not admissible at {at}"
            assert np.allclose(step.expected, answer["expected"], 1e-9, 100 * _SAME * self._y_scale), at
        if answer["status"] in ("ok", "backup") and self._best is not None:
            self.gaps.append(float(np.abs((self._best - self._u) / self._u_scale).max()))
        return answer

    def close(self) -> None:
        self.compiled.close()

    def _compared(self, answer: Message, step: Step) -> str:
        """Check all but the input. Returns the two answers in words."""
        at = f"step {step.t}: {answer}, and in Python {step}"
        assert all(answer[key] == getattr(step, key) for key in _EQUAL), at
        assert answer["longest_lapse"] == self._python.counts["longest_lapse"], at
        assert _causes(answer["breach"]) == _causes(step.breach), at
        assert answer["guaranteed"] <= step.guaranteed, at
        near = 100 * _SAME * self._y_scale.max()
        assert np.allclose(step.set_point, answer["set_point"], 1e-9, near, equal_nan=True), at
        return at

    def _follow(self, situation: Situation, which: int) -> Array:
        try:
            self._best = situation.admissible.clip(self._policies[which](situation))
        except UnsolvedError:
            self._best = None
        return self._u


def _causes(breach: str | None) -> set[str]:
    breach = (breach or "").replace("lies outside the hard limits", "hard limit is crossed")
    return {words for words in BREACHES if words in breach}
