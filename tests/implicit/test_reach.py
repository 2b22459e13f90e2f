"""Implicit sets hold the starts that a full input holds, also with hidden states and under a schedule."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.slow_cases import lander
from online import Controller
from online.guarantee.schedule import Setback
from precompute import build
from tests.implicit.cases import INF, certified, edge
from tests.plants import make_plant


def implicit(tables):
    return build(tables | {"sets": {"method": "implicit", "count": 2}})


def stopping_distance(speed, step, rate):
    """Of a unit mass that brakes with up to 1, from a force of 0."""
    distance = force = 0.0
    while speed > 0:
        force = min(force + rate, 1)
        distance, speed = distance + step * (speed - step * force / 2), speed - step * force
    return distance


@pytest.mark.parametrize(("step", "rate"), [(0.1, INF), (0.01, INF), (0.1, 0.05), (0.1, 0.005)])
def test_a_mass_may_go_nearly_as_fast_as_it_can_brake_from(step, rate):
    design = implicit(
        {
            "model": {"A": [[1, step], [0, 1]], "B": [[step**2 / 2], [step]]},
            "states": {"lower": [-10, -10], "upper": [10, 10]},
            "inputs": {"lower": [-1], "upper": [1], "rate": [rate]},
            "disturbance": {"lower": [-1e-3 * step] * 2, "upper": [1e-3 * step] * 2},
            "cost": {"Q": np.eye(2), "R": [[1]]},
        }
    )
    rest, faster = np.zeros(len(design.plant.A)), np.eye(len(design.plant.A))[1]
    speed = edge(design.sets.targets[0], rest, faster)
    assert stopping_distance(speed, step, rate) <= 10 < stopping_distance(speed / 0.94, step, rate)


def test_the_lander_starts_inside():
    controller = Controller(implicit(lander()), gains="fixed")
    assert controller.step([4.4, 2.2, 22, -3.3, 2.2, -4.95]).protected


def test_a_one_sided_integrator_far_from_zero_is_certified():
    given = {
        "c": [-19327.442526547933],
        "E": [[-0.03534748757030397, 4.150004313517288]],
        "d": ([-94187.84450566645, -1732.1588120780114], [-93504.05649235034, -1727.2198903147084]),
    }
    B, w = [[-0.5097503566653488, -16.56299930727216]], (-20.72413409298638, 8.8577007311691)
    u = [-26030.701184897793, -601.5202295125778], [-25963.265046922515, -598.0447598507014]
    target = certified(make_plant([[1]], B, (-79602.09856013909, INF), u, w, **given), 1).targets[0]
    assert edge(target, np.array([-79000.0]), np.array([-1.0])) == pytest.approx(602.1, abs=0.1)


def test_five_rooms_with_an_observer_cool_as_far_as_full_heat_can_make_up():
    rooms = np.ones(5)
    design = implicit(
        {
            "model": {
                "A": 0.94 * np.eye(5) + 0.01 * (np.eye(5, k=1) + np.eye(5, k=-1)),
                "B": np.diag([0.5, 0.6, 0.5, 0.7, 0.6]),
                "E": 0.04 * rooms[:, None],
                "G_lags": [-0.5 * np.eye(5)],
            },
            "states": {"lower": 21 * rooms, "setback_lower": 10 * rooms, "noise": 0.01 * rooms},
            "inputs": {"lower": 0 * rooms, "upper": 4 * rooms},
            "known": {"lower": [-10], "upper": [20]},
            "disturbance": {"lower": -0.2 * rooms, "upper": 0.3 * rooms, "measured": True},
            "cost": {"price": rooms},
        }
    )
    plant = design.plant.as_read
    rule, warm, cooler = (
        Setback(plant, design.sets),
        np.r_[25 * rooms, 0 * rooms],
        np.r_[-rooms, 0 * rooms],
    )

    def holds(x, night):
        """Under full heat, the coldest weather, and for each step the disturbances that are worst for it."""
        worst, response = 0.0, plant.G
        for step in range(100):
            if ((x + worst)[:5] < (plant.setback[0] if step < night else plant.states.lower[:5])).any():
                return False
            worst += np.minimum(*(response * side for side in plant.disturbance.extent)).sum(axis=1)
            x, response = plant.predict(x, 4 * rooms, np.array([-10.0])), plant.A @ response
        return True

    for night in (0, 10, 30, 90):
        ease = np.zeros((rule.depth, 2, 5))
        ease[:night, 0] = 11
        ((target, added),) = rule.choices(0, ease)
        drop = edge(target if added is None else replace(target, h=target.h + added), warm, cooler)
        assert holds(warm + drop * cooler, night)
        assert not holds(warm + (drop + 0.3) * cooler, night)
