"""A wheel, installed in a clean environment outside the checkout. pip needs its index for this."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]


def run(*command, status=0, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done


@pytest.fixture(autouse=True)
def _away_from_the_checkout(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    """The folder of programs of an environment that has the base install and nothing else, not even pip."""
    folder = tmp_path_factory.mktemp("target")
    pip = (sys.executable, "-m", "pip")
    run(*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    venv.create(folder / "env", symlinks=os.name == "posix")
    programs = Path(sysconfig.get_path("scripts", "venv", {"base": folder / "env"}))
    run(*pip, "--python", folder / "env", "install", "--no-compile", *folder.glob("*.whl"))
    return programs


def test_four_packages_come_with_it(target):
    code = "from importlib.metadata import distributions; print(*(d.name.lower() for d in distributions()))"
    assert sorted(run(target / "python", "-c", code).stdout.split()) == [
        "click",
        "dad-mpc",
        "daqp",
        "h5py",
        "numpy",
    ]


def test_the_wheel_holds_two_typed_packages(target):
    code = "from importlib.metadata import files; print(*(f.as_posix() for f in files('dad-mpc')), sep='\\n')"
    files = run(target / "python", "-c", code).stdout.splitlines()
    assert {"online/py.typed", "precompute/py.typed"} <= set(files)
    assert {name.split("/")[0] for name in files if name.endswith(".py")} == {"online", "precompute"}


def test_the_workstation_side_says_what_to_install(target):
    message = run(target / "dadmpc", "sets", "problem.toml", status=1).stderr
    assert 'pip install "dad-mpc[precompute]"' in message
    assert "Traceback" not in message
    assert (
        "dad-mpc[precompute]" in run(target / "python", "-c", "from precompute import build", status=1).stderr
    )


def test_the_wheel_builds_its_own_starter(target):
    # The extra's packages are borrowed from this environment, whose link to the checkout is not followed.
    with_extra = os.environ | {"PYTHONPATH": sysconfig.get_path("purelib")}
    code = "import precompute; print(precompute.__file__)"
    assert Path(run(target / "python", "-c", code, env=with_extra).stdout).is_relative_to(target.parent)
    run(target / "dadmpc", "init", env=with_extra)
    run(target / "dadmpc", "sets", "problem.toml", env=with_extra)
    assert "cart" in run(target / "dadmpc-online", "inspect", "problem.h5").stdout


def test_one_copied_file_controls_a_plant_from_another_process(target, paper_artifact):
    shutil.copy(paper_artifact, "plant.h5")
    A, B = np.array([[1, 0], [1, 1]]), np.array([[1], [0.7]])
    x, violations = np.array([0.0, 6.0]), 0
    command = [target / "dadmpc-online", "run", "plant.h5"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as controller:
        for t, w in enumerate(np.random.default_rng(0).uniform(-3, 3, (300, 2)), 1):
            print(json.dumps({"x": x.tolist()}), file=controller.stdin, flush=True)
            step = json.loads(controller.stdout.readline())
            assert step["guaranteed"]
            assert abs(step["u"][0]) <= 12
            x = A @ x + B @ step["u"] + w
            violations += not (abs(x[0]) <= 7 and 0 <= x[1] <= 12)
            assert 5 * violations <= t
    assert violations > 0
    assert controller.returncode == 0
