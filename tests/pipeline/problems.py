"""Problems for the tests of the pipeline, as changes to the paper's example."""

import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
PAPER = (EXAMPLES / "paper.toml").read_text(encoding="utf-8")


def paper(**changes):
    """The example's tables with no log. Each change updates one table, where None drops a key."""
    tables = tomllib.loads(PAPER)
    del tables["calibration"]
    for heading, change in changes.items():
        tables[heading] = tables.get(heading, {}) | change if isinstance(change, dict) else change
    return tables


def scalar(**changes):
    """The tables of x⁺ = x/2 + u + w, which builds at once."""
    tables = {
        "model": {"A": [[0.5]], "B": [[1]]},
        "states": {"lower": [-5], "upper": [5]},
        "inputs": {"lower": [-9], "upper": [9]},
        "disturbance": {"lower": [-1], "upper": [1]},
        "cost": {"Q": [[1]], "R": [[1]]},
        "sets": {"count": 2},
    }
    return {key: tables.get(key, {}) | changes.get(key, {}) for key in tables | changes}
