"""A step as plain data, for JSON."""

from math import isnan
from typing import Any

from online.step import Step


def plain_answer(step: Step, alarm: str | None) -> dict[str, Any]:
    """The alarm is there only while it sounds."""
    more = {"breach": step.breach, "protected": step.protected, "trusted": step.trusted}
    lists = {
        key: [None if isnan(value) else value for value in getattr(step, key).tolist()]
        for key in ("u", "expected", "set_point")
    }
    return step._asdict() | more | lists | ({"alarm": alarm} if alarm else {})
