"""Control through a thermostat that switches within the sample. It is judged between the samples too."""

import numpy as np
import pytest

from online import Controller
from precompute import build
from tests.online.test_wrong_model import ROOM, outside
from tests.report.designs import changed

HELD = changed(ROOM, inputs={"set_point_of": ["Room"]}, controller={"horizon": 24})
PARTS = 5


def through_thermostat(tables, deadband, offset=0.0, steps=1200, price=lambda t: 1):
    """The answers, the readings and the true temperature in each part of each sample."""
    controller, rng = Controller(build(tables)), np.random.default_rng(0)
    x, on, applied, answers, readings, true = 21.0, False, None, [], [], []
    for t in range(steps):
        answers.append(controller.step([x], [outside(t)], applied=applied, price=price(t)))
        readings.append(x)
        heat, w = [], rng.uniform(-0.08, 0.08)
        for _ in range(PARTS):
            on = x + offset < answers[-1].set_point[0] + deadband * (0.5 if on else -0.5)
            x += (0.03 * (outside(t) - readings[-1]) + 0.2 * 6 * on + w) / PARTS
            heat.append(6.0 * on)
            true.append(x)
        applied = [np.mean(heat)]
    return answers, np.array(readings), np.array(true)


@pytest.mark.parametrize(("deadband", "offset"), [(0.2, 0), (1, 0), (2, 0), (1, 1.5), (1, -1.5)])
def test_the_deadband_and_the_offset_are_learnt(deadband, offset):
    answers, _, true = through_thermostat(HELD, deadband, offset)
    assert (true < 20).mean() <= 0.05
    assert true[len(true) // 2 :].mean() < 20 + deadband / 2 + 0.5
    assert all(step.trusted for step in answers)


@pytest.mark.parametrize("offset", [-2, 2])
def test_an_offset_as_wide_as_the_band_is_learnt(offset):
    true = through_thermostat(changed(HELD, states={"upper": [22]}), 0.5, offset)[2]
    assert ((true < 20) | (true > 22)).mean() <= 0.05


def test_a_missed_sample_takes_the_set_point_no_further():
    controller = Controller(build(HELD | {"set_points": {"lead": [1]}}))
    assert controller.step([17], [5]).set_point == controller.coast([5]).set_point == 18


def test_heat_is_stored_before_the_dear_hours():
    def price(t):
        return np.where((t + np.arange(24)) % 96 >= 64, 4, 1)

    true = through_thermostat(changed(HELD, states={"preferred_upper": [24]}), 1, price=price)[2]
    assert (true < 20).mean() <= 0.05
    assert true[64 * PARTS :: 96 * PARTS].min() > 23


def test_a_set_point_keeps_its_limits_its_step_and_its_lead():
    limits = {"lower": [20.6], "upper": [23.2], "step": [0.5], "lead": [1.2]}
    answers, readings, true = through_thermostat(
        HELD | {"set_points": limits}, 1, price=lambda t: np.where((t + np.arange(24)) % 96 >= 64, 4, 1)
    )
    points = np.array([step.set_point[0] for step in answers])
    assert set(points) == {21, 21.5, 22, 22.5, 23}
    assert (points <= np.maximum(readings + 1.2, 21) + 1e-9).all()
    assert (true < 20).mean() <= 0.05


def test_the_backup_is_a_plain_set_point():
    tables = changed(HELD, model={"c": [0.5]}, backup={"raises": ["Room"], "aim": [21.5]})
    answers, _, true = through_thermostat(tables, 1, steps=400)
    assert not any(step.trusted for step in answers[20:])
    assert np.ptp([step.set_point[0] for step in answers[20:]]) < 0.5
    assert true[200:].mean() == pytest.approx(21.5, abs=0.2)


@pytest.mark.parametrize("x", [15, 20, 22, 24, 30])
@pytest.mark.parametrize("price", [[1, 1, 1], [-1, 1, 1], [1, -1, 1]])
def test_a_heater_and_a_cooler_never_fight_and_a_plain_input_has_no_set_point(x, price):
    inputs = {"names": ["Heater", "Cooler", "Fan"], "lower": [0] * 3, "upper": [6, 6, 1]}
    tables = changed(
        ROOM,
        model={"B": [[0.2, -0.2, 0.01]]},
        states={"upper": [24]},
        inputs=inputs | {"set_point_of": ["Room", "Room", ""]},
        cost={"price": [1] * 3},
    )
    heat, cool, fan = Controller(build(tables)).step([x], [5], price=price).set_point
    assert 20 < heat < cool < 24
    assert np.isnan(fan)


def test_a_set_point_stops_at_a_preferred_bound_whatever_the_policy():
    design = build(changed(HELD, states={"preferred_upper": [22]}))
    assert Controller(design, policy=lambda s: [6]).step([22], [5]).set_point == 22
