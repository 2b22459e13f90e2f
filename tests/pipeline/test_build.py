"""From Python objects to a controller, with no file."""

import subprocess
import sys
import tomllib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import precompute
from online import Controller
from precompute.errors import ProblemError
from precompute.problem import parse_problem
from precompute.problem.arrays import problem_from
from precompute.study.scenario import resampled
from precompute.study.simulation import closed_loop
from tests.pipeline.problems import PAPER, ROOT, paper, scalar

A, B, C, D = np.array([[0.0, 1], [0, 0]]), np.array([[0.0], [1]]), np.eye(2), np.zeros((2, 1))
HELD = np.array([[1, 0.5], [0, 1]]), np.array([[0.125], [0.5]])  # the same, held for half a second
NO_MATRICES = {"A": None, "B": None}


def test_arrays_lead_to_a_controller_and_an_artifact(tmp_path):
    tables = scalar(
        model={"A": np.array([[1 / 3]]), "B": np.eye(1, dtype=int)},
        controller={"alpha": np.float32(0.1), "horizon": np.int64(3)},
        states={"names": np.array(['a "β" \\ 😀']), "upper": (np.inf,)},
    )
    design = precompute.build(tables)
    precompute.save(design, tmp_path / "a.h5")
    loaded = Controller.from_file(tmp_path / "a.h5")
    assert_array_equal(loaded.step([2.0]).u, Controller(design).step([2.0]).u)

    again = parse_problem(loaded.design.problem_text, "stored.toml")
    assert (again.plant.A[0, 0], again.settings.alpha, again.settings.horizon) == (1 / 3, 0.1, 3)
    assert again.plant.states.names == ('a "β" \\ 😀',)


def state_space(library, *arguments, **time):
    return (signal if library == "scipy" else pytest.importorskip("control")).StateSpace(*arguments, **time)


@pytest.mark.parametrize("library", ["scipy", "control"])
@pytest.mark.parametrize(
    ("matrices", "time", "table", "sample_time"),
    [
        ((A, B), {}, {"sample_time": 0.5}, 0.5),
        (HELD, {"dt": 0.5}, {}, 0.5),
        (HELD, {"dt": True}, {}, None),
        (HELD, {"dt": True}, {"sample_time": 0.5}, 0.5),
    ],
)
def test_a_state_space_object_stands_for_the_model(library, matrices, time, table, sample_time):
    model = state_space(library, *matrices, C, D, **time)
    plant = problem_from(paper(model=NO_MATRICES | table), model).plant
    assert_allclose(np.hstack([plant.A, plant.B]), np.hstack(HELD), atol=1e-15)
    assert plant.sample_time == sample_time


def test_a_state_space_object_completes_a_file(tmp_path):
    path = tmp_path / "p.toml"
    path.write_text(PAPER.replace("A = ", "# ").replace("B = ", "# "), encoding="utf-8")
    problem = problem_from(path, signal.StateSpace(*HELD, C, D, dt=0.5))
    assert_array_equal(problem.plant.B, HELD[1])
    assert problem.log == tmp_path / "paper.csv"


@pytest.mark.parametrize(
    ("tables", "model", "message"),
    [
        (paper(model=None), signal.StateSpace(A, B, C, D), "sample_time is missing"),
        (paper(), signal.StateSpace(*HELD, C, D, dt=1), "A differs"),
        (paper(model=NO_MATRICES | {"sample_time": 2}), signal.StateSpace(*HELD, C, D, dt=1), "differs"),
        (paper(model=None), signal.TransferFunction([1], [1, 1]), "not a state-space object"),
        (paper(model=signal.StateSpace(A, B, C, D)), None, "as model="),
        (signal.StateSpace(A, B, C, D), None, "a path or a dict"),
        (paper(states={"upper": [7, None]}), None, "use math.inf"),
        (paper(model={"A": A + 1j}), None, "real numbers"),
    ],
)
def test_a_mistake_in_python_has_a_remedy(tables, model, message):
    with pytest.raises(ProblemError, match=message):
        precompute.build(tables, model=model)


def test_an_unspecified_time_base_is_not_guessed():
    with pytest.raises(ProblemError, match="dt=0 if continuous"):
        problem_from(paper(model=None), state_space("control", A, B, C, D, dt=None))


@pytest.mark.parametrize(
    "change",
    [
        {"inputs": {"lower": [1], "upper": [1]}},
        {"inputs": {"lower": [-np.inf], "upper": [np.inf]}},
        {"inputs": {"lower": None, "upper": None, "H": [[1], [-2]], "h": [1, 1]}},
        {"states": {"upper": [np.inf], "hard_upper": [1.5]}, "cost": {"reference": [9]}},
        {"disturbance": {"lower": [0], "upper": [0]}},
        {"disturbance": {"lower": [1], "upper": [2]}},
        {"model": {"B": [[0]]}},
        {"model": {"A_lags": [[[0.2]]], "B_lags": [[[0]], [[0.3]]]}},
        {"cost": {"Q": [[0]], "R": [[0]]}},
    ],
    ids=str,
)
def test_what_the_reader_accepts_the_controller_runs(change):
    design = precompute.build(scalar(**change))
    run = closed_loop(Controller(design), resampled(design, 40, seed=0))
    assert run.guaranteed
    assert all(design.plant.hard.contains(x) for x in run.x[1:])
    assert all(design.plant.inputs.contains(u) for u in run.u)


def test_the_fixture_with_every_key_builds_and_runs(tmp_path):
    tables = tomllib.loads((ROOT / "tests" / "fixtures" / "every_key.toml").read_text(encoding="utf-8"))
    precompute.save(precompute.build(tables | {"calibration": None}), tmp_path / "a.h5")
    controller = Controller.from_file(tmp_path / "a.h5")
    assert closed_loop(controller, resampled(controller.design, 40, seed=0)).guaranteed


def test_no_set_is_an_error_of_its_own():
    with pytest.raises(precompute.NoSetError) as refusal:
        precompute.build(scalar(disturbance={"lower": [-6], "upper": [6]}))
    assert refusal.value.proven


def test_the_exports_exist():
    assert [getattr(precompute, name).__name__ for name in precompute.__all__] == precompute.__all__
    assert not hasattr(precompute, "Polytop")


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from precompute.cli import dadmpc; dadmpc(['--help'], standalone_mode=False);"
        "sys.exit(' '.join({'cvxpy', 'matplotlib', 'pandas'} & set(sys.modules)) or 0)"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stderr


def test_chosen_labels_of_python_control_become_names():
    labelled = state_space("control", *HELD, C, D, dt=0.5, states=["position", "speed"])
    plant = problem_from(paper(model=NO_MATRICES, states={"names": None}), labelled).plant
    assert (plant.states.names, plant.inputs.names) == (("position", "speed"), ("u1",))
    plant = problem_from(paper(model=NO_MATRICES, states={"names": ["a", "b"]}), labelled).plant
    assert plant.states.names == ("a", "b")
