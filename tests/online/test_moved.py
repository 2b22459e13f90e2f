"""The module names of earlier releases."""

import importlib
import subprocess
import sys

import pytest

RELEASED = """admissible artifact budget cli container controller describe design errors estimator files
limits nearest plant policy projection protocol recovery safeguard scales settings situation state
state_file version"""


@pytest.mark.parametrize("name", RELEASED.split())
def test_each_old_name_is_the_module_itself(name):
    module = importlib.import_module(f"online.{name}")
    assert module.__name__.endswith(f".{name}")
    assert sys.modules[module.__name__] is module


def test_the_old_names_work_in_a_fresh_process():
    code = "import online.plant; print(online.artifact.load.__name__, online.plant.Plant.__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["load", "Plant"]


@pytest.mark.parametrize(
    "name",
    [
        *(
            f"guarantee.{name}"
            for name in ["admissible", "budget", "chain", "conditions", "judge", "knowledge", "nearest"]
        ),
        *(
            f"guarantee.{name}"
            for name in ["projection", "record", "recovery", "safeguard", "schedule", "way_back"]
        ),
        *["guarantee.setback_explicit", "guarantee.setback_implicit", "policy.adviser", "policy.program"],
    ],
)
def test_the_names_of_release_1_1_import(name):
    module = importlib.import_module(f"online.{name}")
    assert sys.modules[module.__name__] is module
