"""Where the failed checks of a run go."""

from collections.abc import Iterator
from contextlib import contextmanager

Failures = list[tuple[str, str]]  # a kind of failure, and where a run first had it


class Checks:
    """A failed check raises, unless `failures` takes it. It is named after the last event, `after`."""

    def __init__(self, run: str, failures: Failures | None) -> None:
        self._run, self._failures, self._kinds = run, failures, set[str]()
        self.t, self.after = 0, ""

    def expect(self, held: object, what: str, detail: object = "") -> None:
        if not held and (kind := f"{what}, after {self.after}") not in self._kinds:
            assert self._failures is not None, f"{self._run}, step {self.t}: {kind}. {detail}"
            self._kinds.add(kind)
            self._failures.append((kind, f"{self._run}, step {self.t}. {detail}".strip()))

    @contextmanager
    def watching(self) -> Iterator[None]:
        """An error ends the run, and is a failure too."""
        try:
            yield
        except Exception as error:
            if self._failures is None:
                error.add_note(f"In {self._run}, step {self.t}.")
                raise
            self.expect(False, f"{type(error).__name__} is raised", error)
