"""A child process that speaks JSON lines."""

import json
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from tempfile import TemporaryFile
from typing import Any


class RunError(Exception):
    """A command or a plant gave up. That spoils one row of the table, and the others go on."""


class Child:
    def __init__(self, name: str, command: Sequence[object]) -> None:
        self._name, self._errors = name, TemporaryFile("w+")  # noqa: SIM115
        self._process = subprocess.Popen(
            list(map(str, command)),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            text=True,
        )

    def ask(self, request: dict[str, Any]) -> dict[str, Any]:
        with suppress(BrokenPipeError):  # `listen` says why
            print(json.dumps(request), file=self._process.stdin, flush=True)
        return self.listen()

    def listen(self) -> dict[str, Any]:
        assert self._process.stdout
        if line := self._process.stdout.readline():
            return json.loads(line)
        status = self._process.wait()
        self._errors.seek(0)
        raise RunError(f"{self._name} ended with status {status}:\n{self._errors.read()[-2000:]}")

    def close(self) -> None:
        self._process.communicate()
        self._errors.close()
