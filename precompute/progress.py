"""How the library tells of its work: progress by callback, and notes by logging. Only commands show them."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[str, int, int | None], None]
"""Called with what is being done, the units done so far, and their total where it is known."""


def silent(task: str, done: int, total: int | None) -> None:
    """Show nothing."""


@contextmanager
def muted(package: str) -> Iterator[None]:
    """Drop the notes and warnings of a package or module, during trials that the user never sees."""
    logger = logging.getLogger(package)
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
