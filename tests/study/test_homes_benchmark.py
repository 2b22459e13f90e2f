"""The water-heated house of `make homes`, and the models that it makes wrong."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from benchmarks.homes.cases import CASES
from benchmarks.homes.faults import FAULTS, made_wrong, without_sets
from benchmarks.homes.plant import A_DAY
from benchmarks.homes.report import Result, results_table
from benchmarks.homes.trial import Score, Trial
from benchmarks.homes.water import EMITTERS, WaterHouse

PROBLEM = """\
[model]
A = [[0.9]]
B = [[0.6]]
B_lags = [
    [[0.3]],
]
c = [2]

[backup]
# kept as it is

[disturbance]
lower = [-0.1]
upper = [0.2]

[sets]
method = "auto"
"""


@pytest.mark.parametrize("kind", EMITTERS)
def test_the_house_stores_what_it_gains_and_does_not_lose(kind):
    house = WaterHouse(kind, CASES[f"{kind}-probed"].scored.start)
    before = house.stored - house.gained + house.lost
    for speed in np.repeat([1.0, 0.0, 0.4], A_DAY):
        sample = house.advance({"Pump": speed})
        assert 0 <= sample.meters["Pump"] <= speed + 1e-12
        assert 5 < house.read()["Room"] < 40
    assert house.stored - house.gained + house.lost == pytest.approx(before)


@pytest.mark.parametrize("kind", EMITTERS)
def test_the_curve_holds_the_band_with_little_to_spare(kind, tmp_path):
    own, _ = Trial(CASES[f"{kind}-probed"], tmp_path, Path()).baselines()
    assert own.outside < 0.01
    assert 19.7 < own.lowest < 20.3
    assert own.highest < 23


@pytest.mark.parametrize(
    ("fault", "B", "c"),
    [
        ("strong", [1.8, 0.9], 2),
        ("weak", [0.2, 0.1], 2),
        ("sign", [-0.6, -0.3], 2),
        ("delay", [0, 0, 0, 0, 0.6, 0.3], 2),
        ("warm", [0.6, 0.3], 2.6),
        ("cold", [0.6, 0.3], 1.4),
    ],
)
def test_a_fault_changes_only_the_model(fault, B, c):
    text = made_wrong(PROBLEM, fault)
    model = tomllib.loads(text)["model"]
    assert np.ravel([model["B"], *model["B_lags"]]) == pytest.approx(B)
    assert model["c"] == pytest.approx([c])
    assert text.endswith(PROBLEM[PROBLEM.index("[backup]") :])
    assert tomllib.loads(without_sets(text)) == tomllib.loads(text) | {"sets": {"method": "none"}}


def test_a_model_with_hidden_states_is_delayed_too():
    def pulses(model):
        A, B, C = (np.array(model[key]) for key in "ABC")
        return np.array([C @ np.linalg.matrix_power(A, k) @ B for k in range(10)])

    model = {"A": [[0.7, 0.2], [0.1, 0.8]], "B": [[0.5, -1], [0.1, 0]], "C": [[1, 0]]}
    late = pulses(FAULTS["delay"]({"model": model}))
    assert not late[:4].any()
    assert late[4:] == pytest.approx(pulses(model)[:-4])


@pytest.mark.parametrize(
    ("model", "outside", "bill", "missed"),
    [
        ("fitted", 0.05, 130, False),
        ("fitted", 0.06, 90, True),
        ("sign", 0, 114, False),
        ("sign", 0, 116, True),
    ],
)
def test_a_miss_is_marked(model, outside, bill, missed):
    own = Score(0, 100, 20, 22, 1, None)
    result = Result("floor", model, own, None, own._replace(outside=outside, bill=bill))
    assert result.missed == ("missed" in results_table([result])) == missed
    assert result._replace(ours=None).missed
