"""The fixed disturbance feedback."""

import numpy as np
import pytest

from precompute.feedback import design_feedback, regulator
from tests.implicit.cases import PLANTS, in_units
from tests.plants import paper_plant
from tests.sets.plants import mass_chain


def worst_case(plant, K):
    """The largest state and input over 40 steps, by simulating each w_j alone."""
    x, states, inputs = plant.G * np.ptp(plant.disturbance.extent, axis=0) / 2, 0, 0
    for _ in range(40):
        states, inputs = states + np.abs(x).sum(axis=1), inputs + np.abs(K @ x).sum(axis=1)
        x = plant.A @ x + plant.B @ K @ x
    return states.max(), inputs.max()


def test_the_scalar_regulator_is_the_golden_ratio():
    one = np.eye(1)
    assert regulator(one, one, one, 1.0) == pytest.approx(-(np.sqrt(5) - 1) / 2)


@pytest.mark.parametrize("name", PLANTS)
def test_the_gain_stabilises(name):
    plant = PLANTS[name]()
    K = design_feedback(plant)
    assert np.abs(np.linalg.eigvals(plant.A + plant.B @ K)).max() < 1
    assert not K[plant.inputs.lower == plant.inputs.upper].any()


@pytest.mark.parametrize("name", ["paper", "office", "6 states"])
def test_units_do_not_matter(name):
    plant = PLANTS[name]()
    other, convert = in_units(plant, 0)
    x_unit = convert(np.ones(plant.states.size)) - 300
    loop = (other.A + other.B @ design_feedback(other)) * x_unit / x_unit[:, None]
    assert loop == pytest.approx(plant.A + plant.B @ design_feedback(plant), abs=1e-6)


def test_half_the_input_rejects_most_of_the_disturbance():
    plant = mass_chain(6, 6)
    K = design_feedback(plant)
    states, inputs = worst_case(plant, K)
    assert inputs <= 0.5
    assert states < worst_case(plant, 0 * K)[0] / 5


def test_no_gain_where_none_stabilises():
    assert not design_feedback(paper_plant(B=[[0], [0]])).any()
