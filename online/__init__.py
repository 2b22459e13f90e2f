"""The controller that runs on the target machine."""

from online.errors import DadMpcError

__all__ = ["DadMpcError"]
