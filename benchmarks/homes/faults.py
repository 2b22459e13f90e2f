"""Models made wrong on purpose. Only the [model] table of a problem file changes."""

import json
import re
import tomllib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

Table = dict[str, Any]

FITTED = "fitted"
_DELAY = 4  # steps
_WIDTHS = 2  # of the disturbance's bounds


def _gain(factor: float, problem: Table) -> Table:
    model = problem["model"]
    return {key: factor * np.array(model[key]) for key in ("B", "B_lags") if key in model}


def _delay(problem: Table) -> Table:
    model = problem["model"]
    B = np.array(model["B"], dtype=float)
    if "C" not in model:
        return {
            "B": np.zeros_like(B),
            "B_lags": [*np.zeros((_DELAY - 1, *B.shape)), B, *model.get("B_lags", [])],
        }
    # A model with C takes no lags, so the inputs queue in hidden states, the oldest first.
    (n, m), queue = B.shape, _DELAY * B.shape[1]
    A = np.block([[np.array(model["A"]), B, np.zeros((n, queue - m))], [np.eye(queue, n + queue, n + m)]])
    given = {"G": np.eye(n)} | model
    rows = {key: np.pad(given[key], ((0, queue), (0, 0))) for key in ("E", "G") if key in given}
    vectors = {key: np.pad(model[key], (0, queue)) for key in ("c", "x0") if key in model}
    C = np.pad(model["C"], ((0, 0), (0, queue)))
    return {"A": A, "B": np.eye(n + queue, m, m - n - queue), "C": C} | rows | vectors


def _offset(sign: int, problem: Table) -> Table:
    model, W = problem["model"], problem["disturbance"]
    G = np.array(model.get("G", np.eye(len(model["A"]))))
    return {"c": model.get("c", 0) + sign * _WIDTHS * G @ np.subtract(W["upper"], W["lower"])}


FAULTS: dict[str, Callable[[Table], Table]] = {
    "strong": partial(_gain, 3),
    "weak": partial(_gain, 1 / 3),
    "sign": partial(_gain, -1),
    "delay": _delay,
    "warm": partial(_offset, 1),
    "cold": partial(_offset, -1),
}


def made_wrong(text: str, fault: str) -> str:
    problem = tomllib.loads(text)
    return _with_table(text, "model", problem["model"] | FAULTS[fault](problem))


def without_sets(text: str) -> str:
    return _with_table(text, "sets", tomllib.loads(text).get("sets", {}) | {"method": "none"})


def _with_table(text: str, name: str, table: Table) -> str:
    """The text with this table, which holds no others, in place of the one of its name."""
    lines = [f"{key} = {json.dumps(np.asarray(value).tolist())}\n" for key, value in table.items()]
    new = "".join([f"[{name}]\n", *lines, "\n"])
    old = re.search(rf"^\[{name}\].*?(?=^\[[a-z]|\Z)", text, re.MULTILINE | re.DOTALL)
    return text[: old.start()] + new + text[old.end() :] if old else f"{text}\n{new}"
