"""Files of every released format still open, whole. The fixtures are never regenerated."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from online import Controller
from online.storage.artifact import format_version, load, save
from online.storage.container import checksum, unpack
from precompute.sets.certificate import certify
from tests.online.support import assert_bound_kept, drive, outward

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize(
    "name",
    [
        "explicit_v1.h5",
        "implicit_v1.h5",
        "backup_v1.h5",
        "explicit_v2.h5",
        "implicit_v2.h5",
        "priced_v3.h5",
        "loops_v3.h5",
    ],
)
def test_nothing_is_lost_on_the_way_through(name, tmp_path):
    save(load(FIXTURES / name), tmp_path / name)
    assert checksum(unpack(tmp_path / name)) == checksum(unpack(FIXTURES / name))
    assert f"_v{format_version(load(tmp_path / name))}" in name


@pytest.mark.parametrize(
    ("name", "start"),
    [("explicit_v1.h5", [22.0]), ("implicit_v1.h5", [-4.0, 0.0]), ("explicit_v2.h5", [22.0])],
)
def test_old_sets_are_certified_and_keep_the_bound(name, start):
    controller = Controller.from_file(FIXTURES / name)
    plant = controller.design.plant
    assert certify(plant, controller.design.sets, exact=False) == ("float",)
    d = np.full(plant.known.size, plant.known.upper)
    x = plant.at_rest(np.array(start), d)
    assert_bound_kept(controller.design, *drive(controller, x, outward, 40))


def test_an_old_backup_design_runs():
    assert Controller.from_file(FIXTURES / "backup_v1.h5").step([19.2], 5).status == "backup"


def test_old_state_resumes():
    text = (FIXTURES / "state_v1.json").read_text()
    saved, controller = json.loads(text), Controller.from_file(FIXTURES / "explicit_v1.h5")
    controller.restore_state(text)
    again = json.loads(controller.save_state())
    assert all(again[key] == saved[key] for key in saved.keys() - {"checksum"})
    step = controller.step([saved["predicted"][0] + 0.4], 2)
    assert (step.t, step.violations, step.guaranteed) == (40, saved["violations"], True)
    allowance = Fraction("0.2") * 40 - step.violations - Fraction(saved["forfeited"])
    assert step.alpha_t == min(0.1, float(Fraction("0.05") * allowance))


def test_a_design_with_hidden_states_is_still_certified_and_runs():
    controller = Controller.from_file(FIXTURES / "implicit_v2.h5")
    assert certify(controller.design.plant.as_read, controller.design.sets, exact=False) == ("float",)
    y = [0.0]
    for _ in range(20):
        step = controller.step(y, [1], lower=[-2] * 30)
        assert (step.status, step.guaranteed, step.violations) == ("ok", True, 0)
        y = step.expected
    assert y == pytest.approx([-1.2], abs=0.05)


def test_a_state_in_the_middle_of_a_gap_resumes():
    text = (FIXTURES / "state_v2.json").read_text()
    saved, controller = json.loads(text), Controller.from_file(FIXTURES / "explicit_v2.h5")
    controller.restore_state(text)
    again = json.loads(controller.save_state())
    assert all(again[key] == saved[key] for key in saved.keys() - {"checksum"})
    assert controller.coast([5], sample=130).u.tolist() == saved["u"]
    step = controller.step([saved["predicted"][0] + 0.3], [5], sample=131)  # more than one step's W
    assert (saved["format_version"], step.t, step.guaranteed) == (2, 31, True)
