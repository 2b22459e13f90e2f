"""The errors of the workstation side."""

from online.errors import DadMpcError


class ProblemError(DadMpcError):
    """A problem is not well formed."""


class LogError(DadMpcError):
    """A log cannot be read, is ambiguous, or does not hold what is needed."""


class GeometryError(DadMpcError):
    """A polytope operation has no answer, or none that can be trusted."""


class NoSetError(DadMpcError):
    """No invariant set was found. `proven` is true if none exists."""

    def __init__(self, message: str, proven: bool = False) -> None:
        super().__init__(message)
        self.proven = proven


class TooCostlyError(DadMpcError):
    """A computation would pass its limit on size or work."""


class CertificateError(DadMpcError):
    """Sets do not have the inclusions on which the guarantee rests."""
