"""The answers to what a log may leave open."""

from dataclasses import dataclass, fields

from precompute.errors import LogError

SECONDS_IN = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
CHOICES = {"decimal": (".", ","), "date_order": ("dmy", "mdy", "ymd"), "time_unit": tuple(SECONDS_IN)}
NO_TIME_COLUMN = "none"


@dataclass(frozen=True)
class LogOptions:
    """None leaves a matter to the file, which is refused if it does not settle it."""

    encoding: str | None = None  # of a file that is not Unicode, such as "cp1252"
    decimal: str | None = None
    date_order: str | None = None
    time_column: str | None = None  # a name, a position counting from 1, or "none"
    time_unit: str | None = None  # of a time column that holds plain numbers
    sheet: str | None = None  # of a workbook

    def __post_init__(self) -> None:
        for key, value in self.given().items():
            if not isinstance(value, str):
                raise LogError(f"{key} is {value!r}. Give it as text, in quotes.")
            if key in CHOICES and value not in CHOICES[key]:
                raise LogError(f"{key} is {value!r}. Choose one of {', '.join(map(repr, CHOICES[key]))}.")
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise LogError(
                f"encoding is {self.encoding!r}, which is not known. Give a name such as cp1252 or cp1250."
            ) from None

    def given(self) -> dict[str, str]:
        """The options that are set."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {key: value for key, value in values.items() if value is not None}


def how_to_set(key: str, *values: str, case: str | None = None) -> str:
    """The remedy for an ambiguous log, on the command line and in a problem file."""
    flags = " or ".join(f"--{key.replace('_', '-')} {value}" for value in values)
    verb = f"If {case}, give" if case else "Give"
    return f"{verb} {flags} (in a problem file, {key} under [calibration.format])."
