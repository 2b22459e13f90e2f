"""The EnergyPlus benchmark, with a room of one equation in place of EnergyPlus."""

from datetime import timedelta

import numpy as np
import pytest

import precompute
from benchmarks.office import cases, report, trial
from benchmarks.office.building import Office
from benchmarks.office.energyplus import STEP, Sample
from precompute.logs import read_log

ROOM = {
    "model": {"A": [[0.9]], "B": [[1.0]], "E": [[0.1, 0, 0]], "sample_time": 900},
    "states": {"lower": [21], "setback_lower": [16], "preferred_upper": [trial.CEILING], "noise": [0.05]},
    "inputs": {"lower": [0], "upper": [6.5], "set_point_of": ["x1"]},
    "known": {"lower": [-10, 0, 0], "upper": [10, 1, 1]},
    "disturbance": {"lower": [-0.1], "upper": [0.1]},
    "cost": {"price": [1]},
    "controller": {"horizon": 6, "gains": "fixed"},
    "sets": {"count": 2},
}
OFFICE = Office("nowhere")


def one_equation(office, control, start, end):
    """It is 0 °C outside, and a set point is met within a step if the heater can do that."""
    samples, room, heat = [], np.array([18.0]), np.zeros(1)
    for k in range(1, (end - start) // STEP + 1):
        samples.append(Sample(start + k * STEP, room, np.zeros(2), heat))
        kind, value = control(samples[-1])
        heat = np.clip(value if kind == "power" else value - 0.9 * room, 0, 6.5)
        room = 0.9 * room + heat
    return samples


@pytest.fixture(autouse=True)
def no_energyplus(monkeypatch):
    monkeypatch.setattr(trial, "simulate", one_equation)
    for name in ("thermostat", "_logged", "_ahead"):
        monkeypatch.setattr(trial, name, getattr(trial, name).__wrapped__)


def test_a_row_of_the_log_holds_the_heat_that_followed_it(tmp_path):
    trial.write_log(OFFICE, 0.001, tmp_path / "log.csv")
    log = read_log(tmp_path / "log.csv", ("Room", "Heater", "Occupied"))
    room, heat, occupied = log.values.T
    assert (len(room), log.sample_time, occupied.sum()) == (6 * 7 * 96 - 1, 900, 6 * 5 * 40)
    assert room[1:] == pytest.approx(0.9 * room[:-1] + heat[:-1], abs=0.002)


def test_a_thermostats_week_comes_to_what_arithmetic_says():
    late, early = (trial.thermostat(OFFICE, timedelta(minutes=minutes), 1) for minutes in (15, 120))
    # From 16 °C the heater reaches 20.9 in a step, so each of five mornings starts 0.1 K short.
    assert (late.rates[-1], late.kelvin_hours) == pytest.approx((5 / 672, 5 * 0.1 / 4))
    assert early.rates.max() == 0
    # By day it holds 21 °C with 2.1 kW until 18:00, drifts for two steps, and then holds 16 °C.
    dear = np.r_[np.full(44, 2.1), 0, 0, 16 - 21 * 0.9**3, np.full(5, 1.6)]
    assert early.heat[early.price == trial.PEAK, 0] == pytest.approx(np.tile(dear, 5))
    assert early.bill == pytest.approx(0.12 * early.kWh + (0.40 - 0.12) * 5 * dear.sum() / 4)


def test_the_best_thermostat_is_the_cheapest_that_keeps_the_bound():
    def outcome(kW, cold):
        room = np.full((400, 1), 21.0)
        room[cold] = 20
        return trial.Outcome(np.full((400, 1), kW), room, np.full(400, 21.0), np.ones(400))

    outcomes = {30: outcome(1, slice(100, 110)), 60: outcome(2, slice(5, 8)), 120: outcome(3, slice(0))}
    assert cases.best_thermostat(cases.CASES["one-price"], outcomes) == 60


def test_outdoor_limits_are_the_climates_and_not_the_hours(tmp_path):
    extremes = "Extremes,11,9,8,30,-22.9,35.4,4.6,2.1,-26.2,36.9,-28.9,38.1,-31.4,39.3,-34.7,40.8"
    (tmp_path / "city.epw").write_text(f"LOCATION\nDESIGN CONDITIONS,1,{extremes}\n1999,1,1,1,0,?,-50\n")
    assert Office(str(tmp_path / "city.epw")).outdoor_limits() == (-26.2, 36.9)


def test_set_points_with_missed_samples_keep_the_bound_on_the_true_temperature(tmp_path):
    precompute.save(precompute.build(ROOM), tmp_path / "room.h5")
    result = cases.compare(cases.CASES["set-points"], OFFICE, tmp_path / "room.h5", 1)
    assert result.ours.rates.max() <= 0.05
    assert result.ours.room[result.ours.lower == trial.NIGHT].mean() < 17
    assert f"**{result.ours.kWh / result.thermostat.kWh:.3f}** | 1.08 |" in report.results_table([result])
    drawn = report.week_figure(result, "nowhere").axes[0].lines[1].get_ydata()
    assert np.array_equal(drawn, result.ours.room[:, 0])
