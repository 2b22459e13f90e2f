"""The exported C as its user meets it: the command, the folder, `run`, errors and saved state."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

import precompute
from benchmarks.export.driver import NO_SOLVER, SANITISED, WARNINGS, Compiled
from benchmarks.export.hostile import against_enemy
from benchmarks.export.loop import missing_tools, on_cortex_m4
from benchmarks.export.scenarios import scenario, with_alpha
from online import Controller
from online.storage.artifact import load
from precompute.cli import dadmpc
from precompute.export import export
from precompute.export.tables import ExportError
from tests.conftest import EXAMPLES

HOSTILE = ('*/ #error "x" ??/', "a\nb\\", "température °C", "dad_x %s")
THREE_INPUTS = {
    "model": {"A": [[1, 0.5], [-0.3, 0.9]], "B": [[1, 0.2, -0.5], [-0.4, 0.8, 0.2]]},
    "states": {"lower": [-2, -2], "upper": [2, 2]},
    "inputs": {"lower": [-0.4, -0.5, -0.3], "upper": [0.4, 0.7, 0.4]},
    "disturbance": {"lower": [-0.2, -0.2], "upper": [0.2, 0.2]},
    "cost": {"Q": np.eye(2), "R": np.eye(3)},
    "controller": {"alpha": 0.1, "horizon": 3},
    "sets": {"count": 3, "method": "explicit"},
}


def command(*arguments):
    return CliRunner().invoke(dadmpc, ["export", *map(str, arguments)])


def output(folder, *arguments, given=""):
    done = subprocess.run(arguments, cwd=folder, input=given, capture_output=True, text=True)
    assert not done.stderr
    return done.stdout


def test_make_builds_a_run_that_answers_each_line_at_once(paper_artifact, paper_design, tmp_path):
    result = command(paper_artifact, "-o", tmp_path / "c", "--name", "Pump2")
    assert result.exit_code == 0
    assert all(words in result.output for words in ("Flash", "RAM", "free gains"))
    output(tmp_path, "make", "-s", "-C", "c", "CFLAGS=-O0")
    assert output(tmp_path, "c/example").count("protected = 1") == 10

    loop = scenario(with_alpha(paper_design, 0.2), [0, 6], 50, worst=True)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen([tmp_path / "c/run"], **pipes) as run:

        def ask(line):
            run.stdin.write(line + "\n")
            return run.stdout.readline().split()

        x, plant = loop.first, paper_design.plant
        for step, push in zip(loop.in_python(), loop.push, strict=True):
            for wrong in ("nan 1", "0 inf", "1", "1 2 3", "1 2x", "1 " * 999):
                assert ask(wrong)[0] == "error:"
            u, violations, protected = ask(f"{x[0]:.17g}, {x[1]:.17g}\r")
            assert (float(u), violations, protected) == (
                pytest.approx(step.u[0], abs=1e-6),
                str(step.violations),
                "1",
            )
            x = plant.A @ x + plant.B @ [float(u)] + push
        assert len(ask("coast")) == 3
        assert ask("pause") == ["paused"]
        assert ask("coast")[0] == ask("pause 1")[0] == "error:"


def test_the_same_artifact_gives_the_same_files_and_none_of_the_users_is_lost(paper_artifact, tmp_path):
    def files(folder):
        return {path.name: path.read_bytes() for path in (tmp_path / folder).iterdir()}

    for folder, flags in [("a", []), ("b", ["--float"]), ("b", [])]:
        assert command(paper_artifact, "-o", tmp_path / folder, *flags).exit_code == 0
    assert files("a") == files("b")

    (tmp_path / "a/Makefile").write_text("all:\n")
    with (tmp_path / "a/dad_example.c").open("a") as example:
        example.write("/* mine */\n")
    before, result = files("a"), command(paper_artifact, "-o", tmp_path / "a", "--float")
    assert result.exit_code == 1
    assert "Makefile, dad_example.c would be lost" in result.output
    assert files("a") == before


@pytest.mark.parametrize("name", ["", "2x", "a b", "../x", "x;", "_x", "é", "math", "x" * 50, "x\n"])
def test_a_name_that_c_cannot_take_is_refused(name, paper_artifact, tmp_path):
    result = command(paper_artifact, "-o", tmp_path / "c", "--name", name)
    assert result.exit_code == 1
    assert "Give a" in result.output
    assert not (tmp_path / "c").exists()


def test_an_account_that_64_bits_cannot_hold_is_refused(paper_design):
    with pytest.raises(ExportError, match="too many digits"):
        export(with_alpha(paper_design, 1e-19 / 3))


def test_two_controllers_with_hostile_names_link_into_one_cpp_program(paper_design, tmp_path):
    plant = paper_design.plant
    for name, names, single in [("left", HOSTILE[:2], False), ("dad_right", ("é", "É"), True)]:
        renamed = replace(plant, states=replace(plant.states, names=names))
        renamed = replace(renamed, inputs=replace(plant.inputs, names=HOSTILE[2 + single :][:1]))
        export(replace(paper_design, name=HOSTILE[0], plant=renamed), name, single).write(tmp_path / name)
    (tmp_path / "main.cpp").write_text("""
        #include <cstdio>
        #include "left/left.h"
        #include "dad_right/dad_right.h"
        int main() {
            static left_controller a; static dad_right_controller b;
            left_answer p; dad_right_answer q; double x[] = {0, 6};
            left_init(&a); dad_right_init(&b);
            if (left_step(&a, x, nullptr, &p) || dad_right_step(&b, x, nullptr, &q)) return 1;
            std::printf("%f %f", p.u[LEFT_AT_INPUT_TEMPERATURE_C], q.u[0]);
        }""")
    output(tmp_path, "gcc", *WARNINGS, "-c", "left/left.c")
    output(
        tmp_path,
        "g++",
        *WARNINGS[1:],
        "main.cpp",
        "left.o",
        "-x",
        "c++",
        "dad_right/dad_right.c",
        "-o",
        "both",
    )
    double, single = map(float, output(tmp_path, "./both").split())
    assert single == pytest.approx(double, abs=1e-3)

    symbols = [line.split()[-2:] for line in output(tmp_path, "nm", "left.o").splitlines()]
    assert {name for kind, name in symbols if kind == "U"} <= {"memcpy", "memset", "__stack_chk_fail"}
    assert all(name.startswith("left_") for kind, name in symbols if kind.isupper() and kind != "U")
    assert not [name for kind, name in symbols if kind in "bBCD"]


def test_a_design_with_loops_builds_as_cpp_and_its_run_gives_set_points(tmp_path):
    export(load(EXAMPLES.parent / "tests" / "fixtures" / "loops_v3.h5"), "room").write(tmp_path)
    output(tmp_path, "g++", *WARNINGS[1:], "-O3", "-x", "c++", "room.c", "room_run.c", "-o", "run")
    *_, violations, _, set_point = output(tmp_path, "./run", given="21 5\n").split()
    assert violations == "0"
    assert 20 < float(set_point) < 24


def test_errors_change_nothing_and_damaged_state_is_refused(paper_design, tmp_path):
    driver = Compiled(paper_design, tmp_path, True)
    assert driver.ask({"missed": True}) == {"error": "no measurement"}
    for x in ([0, 6], [1, 9], [9, 13]):
        driver.ask({"x": x})
    saved = driver.save()
    for value in (np.nan, np.inf, -np.inf):
        for wrong in (
            {"x": [0, value]},
            {"reference": [0, value]},
            {"price": [0, value]},
            {"applied": [value]},
        ):
            assert driver.ask({"x": [0, 6]} | wrong) == {"error": "not finite"}
    assert driver.ask({"x": [0, 6], "lower": [[-7, 0], [-7, np.nan]]}) == {"error": "not finite"}
    assert driver.ask({"x": [0, 6], "lower": [np.inf, 0]}) == {"error": "not finite"}
    assert driver.ask({"x": [0, 6], "upper": [7, 11]}) == {"error": "narrower"}
    assert driver.save() == saved

    for place in range(len(saved)):
        assert driver.restore(saved[:place] + bytes([saved[place] ^ 16]) + saved[place + 1 :])
    assert driver.restore(b"\xff" * len(saved)) == driver.restore(bytes(len(saved))) == "damaged"
    assert driver.save() == saved

    rng = np.random.default_rng(0)
    for _ in range(300):  # vast numbers and long gaps leave the input in U, and nothing lasting in the solver
        vast = rng.choice([-1, 1], (4, 2)) * 10.0 ** rng.choice([-300, 0, 3, 19, 39, 308], (4, 2))
        request = {"x": vast[0], "reference": vast[1], "price": vast[2], "applied": vast[3, :1]}
        request = {key: value for key, value in request.items() if rng.random() < 0.6}
        assert abs(driver.ask(request)["u"][0]) <= 12
    shaken, after = driver.save(), driver.ask({"x": [0, 6]})
    assert after["status"] == "ok"
    assert not after["protected"]
    assert not driver.restore(shaken)  # with the same margins, and a solver that starts cold
    assert after["u"] == pytest.approx(driver.ask({"x": [0, 6]})["u"], abs=1e-2)
    assert not driver.restore(saved)
    assert driver.ask({"x": [0, 6]})["t"] == 3
    driver.close()


def test_saved_state_is_for_one_account_in_either_precision(paper_design):
    def identity(alpha, single):
        header = export(with_alpha(paper_design, alpha), single=single).files["dad_design.h"]
        return next(line for line in header.splitlines() if line.startswith("#define DAD_DESIGN 0x"))

    assert identity(0.2, False) == identity(0.2, True) != identity(0.4, True)


def test_with_no_solver_an_enemy_breaks_no_bound_of_explicit_sets_with_three_inputs(tmp_path):
    outcome = against_enemy(precompute.build(THREE_INPUTS), tmp_path, True, ("-O0", NO_SOLVER), 20_000)
    assert outcome.most_passes == 0
    assert 0.05 * outcome.steps < outcome.violations <= 0.1 * outcome.steps


@pytest.mark.skipif(
    bool(missing_tools()), reason=f"no cross-compiler or emulator: {', '.join(missing_tools())}"
)
def test_the_paper_in_closed_loop_on_a_cortex_m4(paper_design, tmp_path):
    loop = scenario(with_alpha(paper_design, 0.2), [0, 6], 300, worst=True)
    board, steps = on_cortex_m4(loop, tmp_path), loop.in_python()
    assert board.run.protected.all()
    assert 0 < board.run.violations[-1] == steps[-1].violations
    assert (board.run.violations <= 0.2 * np.arange(300)).all()
    np.testing.assert_allclose(board.run.u, [step.u for step in steps], atol=1e-2)
    memory = export(loop.design, single=True).memory
    assert memory.state + memory.work == board.controller
    assert (memory.flash, memory.ram) == pytest.approx((board.flash, board.controller + board.stack), rel=0.1)
    assert board.flash <= 26_000


def test_state_of_version_1_is_still_taken(tmp_path):
    """It was saved after the steps below, by the export of this artifact on a little-endian machine."""
    fixtures = EXAMPLES.parent / "tests" / "fixtures"
    design = with_alpha(design := load(fixtures / "explicit_v1.h5"), design.settings.alpha)
    python, driver = (
        Controller(design),
        Compiled(design, tmp_path, True, SANITISED),
    )  # sees a read past its end
    python.step([21], [2.5])
    python.step([17], [2.5])
    python.coast([2.5])
    assert not driver.restore((fixtures / "c_state_v1.bin").read_bytes())
    answer, step = driver.ask({"missed": True, "known": [2.5]}), python.coast([2.5])
    driver.close()
    assert (answer["t"], answer["violations"], answer["protected"]) == (3, step.violations, step.protected)
    assert answer["trusted"]
    assert not answer["guaranteed"]


@pytest.mark.parametrize("name", ["c_state_v1_kicked.bin", "c_state_v2.bin"])
def test_a_state_with_hidden_states_in_doubt_goes_on(name, tmp_path):
    """Each was saved after readings of 22, 21 and 25 at −10 outside. The last is a breach."""
    fixtures = EXAMPLES.parent / "tests" / "fixtures"
    design = with_alpha(load(fixtures / "hidden_v2.h5"), 0.2)
    driver = Compiled(design, tmp_path, False, SANITISED if "v1" in name else ["-O0"])
    assert not driver.restore((fixtures / name).read_bytes())
    answers, x, u, plant = [], np.array([25.0, 12.0]), [10.0], design.plant
    for _ in range(4):
        x = plant.predict(x, np.array(u), np.array([-10.0]))
        answers.append(driver.ask({"x": x[:1], "known": [-10], "applied": u}))
        u = answers[-1]["u"]
    driver.close()
    assert (answers[-1]["t"], answers[-1]["violations"], answers[-1]["protected"]) == (6, 0, True)
    assert not any("no disturbance in W" in (answer["breach"] or "") for answer in answers)
