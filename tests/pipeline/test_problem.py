"""What a problem's tables mean, and what is said when they are wrong."""

import tomllib
from math import inf, nan

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import cont2discrete

from online.design.settings import Settings
from precompute.errors import ProblemError
from precompute.problem import read_problem
from precompute.problem.arrays import problem_from
from precompute.problem.table import KEYS
from tests.pipeline.problems import ROOT, paper, scalar

FIXTURES = ROOT / "tests" / "fixtures"
NO_BOUNDS = {"lower": None, "upper": None}
WITH_E = {"E": [[1], [0]]}

MISTAKES = [
    ({"modle": {}}, "modle is not a known table. Did you mean model?"),
    ({"alpha": 0.1}, "Move it under [controller]"),
    ({"model": {"name": "x"}}, "Move it to the top"),
    ({"controller": {"horizen": 8}}, "[controller] horizen is not a known key. Did you mean horizon?"),
    ({"model": {"b": [[1], [1]]}}, "Did you mean B?"),
    ({"model": {"C": [[1, 0]]}}, "not detectable: a mode in state 2"),
    ({"model": {"D": [[1]]}}, "[mixed] bounds C x + D u"),
    ({"cost": None}, "[cost] is missing"),
    ({"cost": 3}, "under the heading [cost]"),
    ({"name": 3}, "name is 3. Give one line of text"),
    ({"model": {"A": None}}, "[model] A is missing"),
    ({"model": {"A": [[1, 0, 0], [1, 1, 0]]}}, "A is 2 by 3, but needs 2 rows and 2 columns"),
    ({"model": {"A": [[1, 0], [1]]}}, "2 numbers in row 1 but 1 in row 2"),
    ({"model": {"A": [[1, 0], [1, nan]]}}, "A holds nan. Give finite numbers"),
    ({"model": {"A": [[1, 0], [1, inf]]}}, "A holds inf"),
    ({"model": {"A": [[1, 0], [1, 10**400]]}}, "Give finite numbers"),
    ({"model": {"A": [[1, 0], [1, "1"]]}}, "no quotes"),
    ({"model": {"A": [[1, 0], [1, True]]}}, "A holds True"),
    ({"model": {"A": np.eye(61)}}, "past the limit of 60"),
    ({"model": {"B": [[1, 0.7]]}}, "It looks transposed"),
    ({"model": {"B": [1, 0.7]}}, "each in its own brackets"),
    ({"model": {"c": [1]}}, "c has 1 number. Give 2"),
    ({"model": {"continuous": True}}, "sample_time is missing"),
    ({"model": {"continuous": "yes"}}, "Write true or false"),
    ({"model": {"sample_time": -1}}, "Give a positive number"),
    ({"model": {"continuous": True, "sample_time": 3600}}, "A is per second"),
    ({"model": {"continuous": True, "sample_time": 1, "A_lags": []}}, "Give a discrete model"),
    ({"model": {"A_lags": [[1, 0], [0, 1]]}}, "A_lags, matrix 1, is [1, 0]"),
    ({"model": {"B_lags": [[[1], [1]]] * 30}}, "past the limit of 60"),
    ({"model": {"E_lags": [[[1], [1]]]}}, "E is missing"),
    ({"model": {"B": [[0], [1]]}}, "not stabilisable: a mode in x1"),
    ({"model": {"A": [[2, 0], [0, 2]]}}, "not stabilisable"),
    ({"states": {"lower": [7, 0], "upper": [-7, 12]}}, "lower is above upper for x1: 7 > -7. Swap them"),
    ({"states": {"lower": [7, 0]}}, "both 7 for x1"),
    ({"states": {"lower": [inf, 0]}}, "write -inf in lower"),
    ({"states": {"upper": [1e30, 12]}}, "For no bound, write inf"),
    ({"states": {"upper": [nan, 12]}}, "[states] upper holds nan"),
    ({"states": {"names": ["a"]}}, "names has 1 name. Give 2"),
    ({"states": {"names": ["a", ""]}}, "Give a list of names"),
    ({"states": {"names": ["T in", "tin"]}}, '"tin" clashes with "T in"'),
    ({"inputs": {"names": ["X1"]}}, '"x1" under [states]'),
    ({"states": {"H": [[1, 1]]}}, "h is missing"),
    ({"states": {"h": [1]}}, "H is missing"),
    ({"states": {"H": [[1, 1]], "h": [-8]}}, "no point meets"),
    ({"states": {"H": [[0, 0]], "h": [-1]}}, "can never hold"),
    ({"states": {"H": [[1, 1], [-1, -1]], "h": [1, -1]}}, "flat"),
    ({"states": {"hard_upper": [6, 12]}}, "put hard_upper at or above upper"),
    ({"states": {"hard_lower": [-7, 1]}}, "put hard_lower at or below lower"),
    ({"states": {"hard_upper": [9, 20]}, "sets": {"method": "none"}}, "cannot be promised"),
    ({"states": NO_BOUNDS | {"H": [[0.1, 0.3], [-0.2, -0.6]], "h": [0.7, -1.4]}}, "row 1 of H and h leaves"),
    ({"inputs": NO_BOUNDS}, "lower and upper are missing"),
    ({"inputs": {"H": [[1]], "h": [-12]}}, "flat"),
    ({"disturbance": {"upper": [3, inf]}}, "[disturbance] w2 is unbounded"),
    ({"disturbance": NO_BOUNDS | {"H": [[1, 1], [-1, -1]], "h": [1, 1]}}, "w1 is unbounded"),
    ({"disturbance": {"from_log": 1.5}}, "Keep one of them"),
    ({"disturbance": NO_BOUNDS | {"from_log": True}}, "a multiple of the largest residual"),
    ({"model": {"G": [[1], [1]]}}, "[disturbance] lower has 2 numbers. Give 1"),
    ({"known": {"lower": [0]}}, "Give E under [model]"),
    ({"model": WITH_E}, "[known] d1 is unbounded"),
    ({"cost": {"Q": None}}, "[cost] Q is missing"),
    ({"cost": {"Q": [[1, 1], [0, 1]]}}, "not symmetric"),
    ({"cost": {"Q": [[1, 2], [2, 1]]}}, "Q is not positive semidefinite"),
    ({"cost": {"Q": [[1e8, 0], [0, -1e-8]]}}, "Q is not positive semidefinite"),
    ({"cost": {"Q": [[0, 1e-9], [1e-9, 1]]}}, "Q is not positive semidefinite"),
    ({"cost": {"R": [[-1]]}}, "R is not positive semidefinite"),
    ({"controller": {"alpha": 5}}, "For 5%, write 0.05"),
    ({"controller": {"horizon": 10**6}}, "from 1 to 200"),
    ({"controller": {"slack_weight": [1, 2, 3]}}, "a list of 2"),
    ({"sets": {"count": 0}}, "from 1 to 50"),
    ({"sets": {"count": True}}, "from 1 to 50"),
    ({"sets": {"method": "exact"}}, '"auto", "explicit"'),
    ({"calibration": {"log": "logs\new.csv"}}, "forward slashes"),
    ({"calibration": {"rows": [0, 10]}}, "counting from 1"),
    ({"calibration": {"format": {"decimals": ","}}}, "[calibration.format] decimals is not a known key"),
    ({"calibration": {"format": {"decimal": ";"}}}, "[calibration.format] decimal is ';'"),
]


@pytest.mark.parametrize(("change", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_a_mistake_is_refused_with_its_remedy(change, message):
    with pytest.raises(ProblemError) as refusal:
        problem_from(paper(**change))
    assert message in str(refusal.value)


def test_any_value_in_any_key_is_read_or_refused():
    odd = [0, -1, 2.5, nan, inf, True, "", "x", [], [[]], [1], [[1]], [[[1]]], ["a"], [1, [2]], {"a": 1}]
    escaped = []
    for heading, keys in KEYS.items():
        for key, value in ((key, value) for key in keys for value in odd):
            try:
                problem_from(scalar(**{heading: {key: value}}))
            except ProblemError:
                pass
            except Exception as error:
                escaped.append((heading, key, value, error))
    assert not escaped


def test_the_fixtures_hold_every_key():
    files = [tomllib.loads(path.read_text(encoding="utf-8")) for path in FIXTURES.glob("every_*key.toml")]
    for heading, keys in KEYS.items():
        assert {key for tables in files for key in tables.get(heading, {})} == set(keys)


def test_every_key_keeps_its_meaning():
    problem = read_problem(FIXTURES / "every_key.toml")
    plant, cost = problem.plant, problem.cost
    assert_array_equal(plant.A, [[0.5, 0.1, 1], [0, 0.6, 0], [0.1, 0, 0]])
    assert_array_equal(plant.B, [[1, 0], [0, 1], [0.2, 0]])
    assert_array_equal(plant.E, [[0.1], [0], [0.05]])
    assert_array_equal(plant.G, [[1, 0], [0.5, 1], [0, 0]])
    assert_array_equal(plant.c, [0.1, -0.1, 0])
    assert (problem.name, plant.measured, plant.sample_time) == ("every key", 2, 60)
    assert plant.states.names[:2] + plant.disturbance.names == ("level", "flow", "leak", "surge")
    assert_allclose(plant.states.extent, [[-2, -5, -inf], [2, 3, inf]])
    assert_allclose(plant.known.extent, [[-1], [1]])
    assert_array_equal(plant.hard.extent, [[-4, -inf, -inf], [4, 6, inf]])
    assert not plant.inputs.contains(np.array([2.0, 2.0]))
    assert not plant.disturbance.contains(np.array([0.2, 0.2]))
    assert_array_equal(cost.Q, np.diag([1, 2, 0]))
    assert_array_equal(cost.R, np.diag([0.1, 0.2]))
    assert (cost.reference.tolist(), cost.price.tolist()) == ([1.9, 0, 0], [0.01, 0])
    assert problem.settings == Settings(4, 0.1, "asymptotic", 0.02, 0.1, 0.05, 0.5, (10, 20, 30))
    assert (problem.count, problem.method) == (2, "explicit")
    assert (problem.log, problem.rows, problem.resample) == (FIXTURES / "every_key.csv", (2, 20), True)
    assert (problem.log_options.decimal, problem.log_options.date_order) == (",", "dmy")


def test_every_other_key_keeps_its_meaning():
    problem = read_problem(FIXTURES / "every_other_key.toml")
    held = 100 * (1 - np.exp(-0.1))
    assert_allclose(
        np.hstack([problem.plant.A, problem.plant.B, problem.plant.G]), [[np.exp(-0.1), 0.02 * held, held]]
    )
    assert (problem.name, problem.from_log, problem.method) == ("every_other_key", 1.5, "none")
    assert (problem.settings, problem.count) == (Settings(), 6)


def test_the_keys_of_version_3_keep_their_meaning():
    cost = read_problem(FIXTURES / "every_v3_key.toml").cost
    assert (cost.state_price.tolist(), cost.preferred.tolist()) == ([-0.01], [[21], [24]])
    assert_allclose(
        cost.paid(np.array([[0.3, 0.3]] * 3), np.array([[-20], [5], [20]])).T, [[0.15, 0.1, 0.075], [0.3] * 3]
    )
    assert_allclose(cost.S, np.diag([0.02 * 0.1 / 4, 0.02 * 0.3 / 2]))


def test_every_later_key_keeps_its_meaning():
    problem = read_problem(FIXTURES / "every_v2_key.toml")
    plant, cost = problem.plant, problem.cost
    assert (plant.measured, plant.noise.tolist(), plant.rate.tolist()) == (1, [0.01], [1])
    assert_array_equal(plant.setback, [[-2], [1.5]])
    assert (plant.A[-1, 0], plant.B[-1, 0], plant.hard.upper[-1]) == (1, 0.5, 2 - 0.01)
    assert (cost.S.tolist(), cost.auto_input, problem.terminal) == ([[0.2]], 1, "riccati")
    assert problem.settings == Settings(4, 0.1, gains="fixed", bias_gain=0.1)

    problem = read_problem(FIXTURES / "every_other_v2_key.toml")
    plant, cost, options = problem.plant, problem.cost, problem.log_options
    assert_allclose(plant.observer, [[-0.5]])
    corners = sorted(zip(plant.A_corners[:, 0, 0], plant.B_corners[:, 0, 0], strict=True))
    assert_allclose(corners, [(0.78, 0.45), (0.78, 0.5), (0.82, 0.405), (0.82, 0.45)])
    assert (cost.input_reference.tolist(), cost.terminal[0, 0], problem.estimator) == ([0.3], 4, "ellipsoid")
    assert problem.log == (FIXTURES / "a.txt", FIXTURES / "b.txt")
    assert (options.columns, options.missing, options.drop) == (("x1", "_", "u1"), (-999,), (("x1", 7, 85),))


def test_a_continuous_model_is_held_as_scipy_holds_it():
    rng = np.random.default_rng(0)
    A, (B, E, G, c) = np.array([[0, 1], [0, -0.3]]), rng.normal(size=(4, 2, 1))
    model = {"A": A, "B": B, "E": E, "G": G, "c": c[:, 0], "continuous": True, "sample_time": 0.7}
    unit = {"lower": [-1], "upper": [1]}
    plant = problem_from(paper(model=model, known=unit, disturbance=unit)).plant
    expected = cont2discrete((A, np.hstack([B, E, G, c]), np.eye(2), np.zeros((2, 4))), 0.7)
    assert_allclose(plant.A, expected[0], atol=1e-14)
    assert_allclose(np.column_stack([plant.B, plant.E, plant.G, plant.c]), expected[1], atol=1e-14)


@pytest.mark.parametrize("seed", range(20))
def test_stabilisability_does_not_depend_on_the_units(seed):
    rng = np.random.default_rng(seed)
    turn, units = np.linalg.qr(rng.normal(size=(4, 4)))[0], 10.0 ** rng.uniform(-6, 6, 4)
    A, B = rng.normal(size=(4, 4)), rng.normal(size=(4, 1)) * 10.0 ** rng.uniform(-6, 6)
    A[3, :3], B[3] = 0, 0

    def with_hidden_mode(value):
        A[3, 3] = value
        model = {"A": units[:, None] * (turn @ A @ turn.T) / units, "B": units[:, None] * turn @ B}
        box = {"lower": -units, "upper": units}
        return problem_from(scalar(model=model, states=box, disturbance=box, cost={"Q": np.eye(4)}))

    assert with_hidden_mode(0.999).plant.measured == 4
    for value in (1.0, -1.3):
        with pytest.raises(ProblemError, match="not stabilisable"):
            with_hidden_mode(value)


@pytest.mark.parametrize(
    "model",
    [
        {"A": [[0.5, 0], [1, -0.5]], "B": [[0], [0]]},
        {"A": [[1, 1e-6], [0, 1]], "B": [[5e-13], [1e-6]]},
        {"A": [[2, 0], [0, 2]], "B": [[1e-9, 0], [1e-9, 1e9]]},
    ],
)
def test_weak_or_absent_inputs_can_be_enough(model):
    n_u = len(model["B"][0])
    inputs = {"lower": [-1] * n_u, "upper": [1] * n_u}
    assert_array_equal(
        problem_from(paper(model=model, inputs=inputs, cost={"R": np.eye(n_u)})).plant.B, model["B"]
    )


@pytest.mark.parametrize(("units", "shift"), [(1, 0), (1e-8, 0), (1e8, 0), (1, 300)])
def test_the_extent_of_general_rows(units, shift):
    H, corner = np.array([[-1, 0], [0, -1], [1, 2]]) / [units, 1], np.array([units, 1]) * shift
    triangle = NO_BOUNDS | {"H": H, "h": [0, 0, 2] + H @ corner}
    plant = problem_from(paper(states=triangle, disturbance=triangle)).plant
    for region in (plant.states, plant.disturbance):
        assert_allclose((region.extent - corner) / [units, 1], [[0, 0], [2, 1]], atol=1e-9)


def test_what_may_be_left_out():
    problem = problem_from(
        paper(model=WITH_E, cost={"Q": None, "R": None, "price": 2}, sets={"method": "none"}, controller=None)
    )
    assert not problem.cost.Q.any()
    assert not problem.cost.R.any()
    assert problem.cost.price.tolist() == [2]
    assert problem.plant.known.extent.tolist() == [[-inf], [inf]]
