"""How the library reports progress. Only the commands show it."""

from collections.abc import Callable

Progress = Callable[[str, int, int | None], None]
"""Called with what is being done, the units done so far, and their total where it is known."""


def silent(task: str, done: int, total: int | None) -> None:
    """Show nothing."""
