"""The errors of both packages. A message gives the cause, the place and a remedy."""


class DadMpcError(Exception):
    """The base of every error that dad-mpc raises on purpose."""


class ArtifactError(DadMpcError):
    """An artifact is missing, damaged, foreign, too new or too large."""


class InputError(DadMpcError, ValueError):
    """An argument or a setting is not usable. Nothing was changed."""


class StateError(DadMpcError):
    """Saved controller state is damaged, foreign, in use or cannot be written."""
