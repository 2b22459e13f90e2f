"""Prices, efficiencies, preferred bounds and the calm input, against linear programs and true plants."""

import logging
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

import precompute
from online import Controller, InputError
from online.storage.artifact import format_version, load
from online.weekly.schedule import WeeklySchedule
from precompute import CvxpyPolicy
from precompute.errors import ProblemError
from tests.report.designs import changed

FIXTURES = Path(__file__).parents[1] / "fixtures"
TANK = {
    "model": {"A": [[0.99]], "B": [[2.0]], "c": [-0.2], "sample_time": 3600},
    "states": {"names": ["Tank"], "lower": [45], "upper": [65]},
    "inputs": {"names": ["Heater"], "lower": [0], "upper": [2]},
    "disturbance": {"lower": [-0.3], "upper": [0.3]},
    "cost": {"price": [0.3]},
    "controller": {"horizon": 24},
    "sets": {"count": 2},
}
HEATED = changed(TANK, states={"upper": [np.inf]})
TARIFF = np.resize([0.3] * 9 + [0.05] * 6 + [0.3] * 9, 300)
DRAWS = np.random.default_rng(0).uniform(-0.3, 0.3, 240)


def tank_under(control):
    """The true temperatures and the inputs. `control` takes the step's number and the temperature."""
    x, u = [50.0], []
    for t, w in enumerate(DRAWS):
        u.append(control(t, x[-1]))
        x.append(0.99 * x[-1] + 2 * u[-1] - 0.2 + w)
    return np.array(x), np.array(u)


def controlled(tables, price=TARIFF, **given):
    controller = Controller(precompute.build(tables))
    return tank_under(lambda t, x: controller.step([x], price=price[t : t + 24], **given).u[0])


def cheapest(x, price, pushes, margin):
    """The inputs of the linear program over these prices."""
    age = np.subtract.outer(*[np.arange(len(price))] * 2)
    carried = np.tril(0.99**age)
    idle = 0.99 ** (age[:, 0] + 1) * x + carried @ (pushes - 0.2)
    rows, bounds = np.vstack([2 * carried, -2 * carried]), np.r_[65 - margin - idle, idle - 45 - margin]
    return linprog(price, rows, bounds, bounds=(0, 2)).x


@cache
def plain_bill():
    inputs = tank_under(lambda t, x: cheapest(x, TARIFF[t : t + 24], np.zeros(24), 0.3)[0])[1]
    return inputs @ TARIFF[:240]


@pytest.mark.parametrize(
    "tables",
    [
        TANK,
        changed(TANK, controller={"gains": "fixed"}),
        changed(TANK, controller={"gains": "free"}),
        changed(TANK, cost={"S": "auto"}),
        changed(HEATED, states={"preferred_upper": [65]}),
        changed(TANK, cost={"price": [0]}),  # the price comes with the step alone
    ],
)
def test_a_tank_pays_no_more_than_under_a_plain_mpc(tables):
    x, u = controlled(tables)
    assert u @ TARIFF[:240] <= 1.02 * plain_bill()
    assert ((x < 45) | (x > 65.5)).mean() <= 0.05


def test_the_baselines_are_those_linear_programs():
    schedule = {"price": TARIFF[:24]}
    design = precompute.build(changed(TANK, cost={"S": "auto"}))
    run = precompute.simulate(design, start=[50], disturbances=DRAWS, schedule=schedule, baselines=True)
    found = run.figures["baselines"]
    assert run.figures["cost"] == pytest.approx(run.u[:, 0] @ TARIFF[:240])
    assert found["plain_mpc"]["cost"] == pytest.approx(plain_bill(), rel=0.005)
    best = cheapest(50, TARIFF[:240], DRAWS, 0) @ TARIFF[:240]
    assert (found["hindsight"]["cost"], found["hindsight"]["violations"]) == (
        pytest.approx(best, rel=1e-4),
        0,
    )


def test_a_preferred_bound_stops_a_negative_price_and_a_step_may_move_it():
    tables, paid = changed(HEATED, states={"preferred_upper": [60]}), np.full(300, -0.3)
    assert controlled(HEATED, paid)[0].max() > 200
    assert controlled(tables, paid)[0][20:] == pytest.approx(60, abs=0.7)
    assert controlled(tables, paid, preferred_upper=[70])[0][20:] == pytest.approx(70, abs=0.7)


@pytest.mark.parametrize(("gain", "upper"), [(1, np.inf), (0.1, np.inf), (1, 1e4)])
def test_a_preferred_bound_holds_a_store_however_slow_or_wide(gain, upper):
    store = {
        "model": {"A": [[1]], "B": [[gain]], "c": [-gain]},
        "states": {"lower": [10], "upper": [upper], "preferred_upper": [30]},
        "inputs": {"lower": [0], "upper": [3]},
        "disturbance": {"lower": [-0.01], "upper": [0.01]},
        "cost": {"price": [0.2]},
        "controller": {"horizon": 48},
    }
    price = np.where(np.arange(48) < 24, -0.05, 0.2)
    run = precompute.simulate(precompute.build(store), steps=200, start=[29], schedule={"price": price})
    # A unit stored earns twice the mean price. The penalty's slope meets that 3% of half the band past the
    # bound, and the disturbance comes on top.
    assert 29.9 < run.x.max() <= 30 + 0.03 * 10 + 0.01


def test_equally_cheap_plans_do_not_trouble_the_solver():
    battery = {
        "model": {"A": [[1]], "B": [[0.5]]},
        "states": {"lower": [0], "upper": [10]},
        "inputs": {"lower": [-5], "upper": [5]},
        "disturbance": {"lower": [-0.02], "upper": [0.02]},
        "cost": {"price": [0.3]},
        "controller": {"horizon": 96},
    }
    price = np.repeat(np.random.default_rng(0).normal(0.3, 0.02, 100), 2)
    run = precompute.simulate(precompute.build(battery), steps=100, start=[1], schedule={"price": price})
    assert -0.1 < run.x.min() < run.x.max() < 10.1
    assert run.figures["status"]["ok"] == 100


@pytest.mark.parametrize("own", [0, 0.3])
def test_a_preferred_bound_holds_in_any_unit_of_price(own):
    tables = changed(HEATED, states={"preferred_upper": [55]}, cost={"price": [own]})
    x, in_cents = (controlled(tables, TARIFF * unit)[0] for unit in (1, 1e4))
    assert 54.5 < x.max() < 55.7
    assert in_cents == pytest.approx(x, abs=1e-3)


def test_free_power_does_not_lift_a_preferred_bound():
    tables = changed(HEATED, states={"preferred_upper": [60]}, cost={"S": "auto", "state_price": [-0.01]})
    assert controlled(tables, np.zeros(300))[0][20:] == pytest.approx(60, abs=0.7)


@pytest.mark.parametrize(
    ("given", "steady"),
    [
        ({}, True),
        ({"price": [2] * 30, "lower": [40] * 30}, True),
        ({"price": [0.3, 0.1 + 0.2]}, True),
        ({"price": [2, 2, 2.01]}, False),
        ({"state_price": [0, 0, -1]}, False),
        ({"lower": [40, 40, 45]}, False),
    ],
)
def test_a_plan_is_steady_until_a_price_or_a_bound_changes(given, steady):
    seen = []
    design = precompute.build(changed(TANK, cost={"S": "auto"}))
    Controller(design, policy=lambda s: seen.append(s.steady) or [1]).step([55], **given)
    assert seen == [steady]


def test_a_preferred_bound_gives_way_to_a_real_one_and_is_not_counted():
    controller = Controller(precompute.build(changed(HEATED, states={"preferred_upper": [40]})))
    x = tank_under(lambda t, x: controller.step([x]).u[0])[0]
    assert controller.counts["violations"] == (x[:-1] < 45).sum() <= 12
    assert 45 < x[50:].mean() < 46


def test_a_preferred_bound_that_the_design_lacks_is_refused():
    design = precompute.build(HEATED)
    with pytest.raises(InputError, match="Give preferred_upper under"):
        Controller(design).step([50], preferred_upper=[60])
    with pytest.raises(InputError, match="Give preferred_lower under"):
        WeeklySchedule(design, {"time_zone": "UTC", "otherwise": {"Tank_preferred_lower": 50}})


@pytest.mark.parametrize(("worth", "bound"), [(0.001, 45), (0.005, 65)])
def test_a_state_is_kept_high_if_it_earns_more_than_it_costs(worth, bound):
    """A kelvin costs 0.3 · 0.01 / 2 a step to keep. The terminal cost stands for the heat that is left."""
    tables = changed(TANK, cost={"state_price": [-worth], "R": [[1e-9]], "terminal": "riccati"})
    flat = np.full(300, 0.3)
    x = controlled(tables, flat)[0]
    assert x[50:].mean() == pytest.approx(bound, abs=1)
    without = changed(tables, cost={"state_price": [0]})
    assert controlled(without, flat, state_price=[-worth])[0][50:].mean() == pytest.approx(bound, abs=1)


def test_an_efficiency_divides_the_price_at_each_step_of_the_forecast():
    design, seen = load(FIXTURES / "priced_v3.h5"), []
    controller = Controller(design, policy=lambda s: seen.append(s.price) or [1, 0])
    controller.step([22], [[-10], [10], [15]], price=[[1, 2], [7, 2]])
    assert seen[0][:4] == pytest.approx(np.array([[1 / 2, 2], [7 / 3.5, 2], [7 / 4, 2], [7 / 4, 2]]))


def test_every_economic_term_agrees_with_cvxpy():
    design, rng = load(FIXTURES / "priced_v3.h5"), np.random.default_rng(0)
    oracle = CvxpyPolicy(design)
    for _ in range(6):
        x, known = rng.uniform(20.5, 25, 1), rng.uniform(-10, 15, (8, 1))
        given = {"price": rng.uniform(-0.1, 0.5, (8, 2)), "state_price": rng.normal(size=(9, 1)) / 20}
        given["preferred_upper"] = rng.choice([19, 23, np.inf], (9, 1))
        ours, theirs = (Controller(design, policy=p).step(x, known, **given).u for p in (None, oracle))
        assert ours == pytest.approx(theirs, abs=2e-3)


@pytest.mark.parametrize("unit", [1, 100])
def test_a_calm_input_moves_a_third_as_much_for_the_same_bill_in_any_currency(unit):
    slab = {
        "model": {"A": [[0.85, 0.13], [0.03, 0.97]], "B": [[0], [0.1]], "c": [0, 0]},
        "states": {"lower": [20, -np.inf], "preferred_upper": [24, np.inf]},
        "inputs": {"lower": [0], "upper": [2.5]},
        "disturbance": {"lower": [-0.04, -0.01], "upper": [0.04, 0.01]},
        "cost": {"price": [1]},
        "controller": {"horizon": 24},
        "sets": {"count": 3},
    }
    plain, calm = (
        precompute.simulate(
            precompute.build(tables), steps=2000, start=[20.5, 23.6], schedule={"price": [price]}
        )
        for tables, price in [(slab, 1), (changed(slab, cost={"S": "auto"}), unit)]
    )
    assert calm.figures["movement"]["u1"] <= plain.figures["movement"]["u1"] / 3
    assert calm.u.sum() <= 1.01 * plain.u.sum()


def test_without_a_price_a_calm_input_changes_nothing():
    design = precompute.build(TANK | {"cost": {"Q": [[1]], "R": [[1]], "S": "auto"}})
    assert (design.cost.S, len(design.plant.A), format_version(design)) == (None, 1, 1)


@pytest.mark.parametrize(
    ("tables", "remedy"),
    [
        (TANK, None),
        (HEATED, "preferred_upper"),
        (changed(TANK, model={"B": [[-2]], "c": [1]}, states={"lower": [-np.inf]}), "preferred_lower"),
        (changed(HEATED, states={"preferred_upper": [60]}), None),
        (changed(HEATED, cost={"Q": [[1]]}), None),
    ],
)
def test_a_priced_input_that_nothing_stops_is_warned_of(tables, remedy, caplog):
    with caplog.at_level(logging.WARNING):
        precompute.build(tables)
    warnings = [text for text in caplog.messages if "nothing stops" in text]
    assert [remedy in text for text in warnings] == [True] * bool(remedy)


COP = {"known": "d1", "at": [0, 10], "values": [2, 3]}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"cost": {"efficiency": {"Pump": COP}}}, "Pump"),
        ({"cost": {"efficiency": {"Heater": COP | {"known": "Sun"}}}}, "one of d1"),
        ({"cost": {"efficiency": {"Heater": COP | {"at": [10, 0]}}}}, "the least first"),
        ({"cost": {"efficiency": {"Heater": COP | {"values": [0, 3]}}}}, "above 0"),
        ({"cost": {"S": "calm"}}, '"auto"'),
        ({"states": {"preferred_lower": [60], "preferred_upper": [50]}}, "no value between"),
    ],
)
def test_a_wrong_key_is_refused_with_its_remedy(tables, message):
    outdoors = changed(TANK, model={"E": [[0.01]]}, known={"lower": [0], "upper": [10]})
    with pytest.raises(ProblemError, match=message):
        precompute.build(changed(outdoors, **tables))
