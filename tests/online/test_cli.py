import errno
import json
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from click.testing import CliRunner
from online.cli import main

from online import Controller
from online.commands.timing import describe_timing
from online.design.limits import MAX_LINE_BYTES
from precompute import build, save
from tests.online.support import problem

GOOD = b'{"x": [0.0, 6.0]}\n'


def start(*arguments):
    command = [
        sys.executable,
        "-c",
        "from online.cli import main; main()",
        "run",
        *map(str, arguments),
    ]
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE, bufsize=0
    )


def ask(process, line=GOOD):
    process.stdin.write(line)
    return json.loads(process.stdout.readline())


def run(artifact, lines, *flags):
    result = CliRunner().invoke(main, ["run", str(artifact), *map(str, flags)], input=lines)
    return result, [json.loads(line) for line in result.stdout.splitlines()]


def test_inspect_states_the_guarantee(paper_design, tmp_path):
    save(Controller(paper_design, alpha_max=0.5).design, tmp_path / "a.h5")
    text = " ".join(CliRunner().invoke(main, ["inspect", str(tmp_path / "a.h5")]).stdout.split())
    for words in ("at most 20% of the steps so far", "0.2·L + 5 violations", "free gains", "from -3 to 3"):
        assert words in text
    facts = json.loads(CliRunner().invoke(main, ["inspect", str(tmp_path / "a.h5"), "--json"]).stdout)
    assert (facts["alpha"], facts["eta"], facts["states"]) == (0.2, 0.1, ["x1", "x2"])


def test_a_failure_is_a_message(tmp_path):
    for command in ("inspect", "run"):
        result = CliRunner().invoke(main, [command, str(tmp_path / "none.h5")])
        assert (result.exit_code, result.stdout) == (1, "")
        assert "no such file" in result.stderr


def test_run_survives_bad_lines(paper_artifact):
    bad = [b"hello", b"[1, 2]", b'{"x": [NaN, 1]}', b'{"x": [1]}', b"\xff\xfe", b'{"x": [1, 2], "y": 3}']
    bad += [b"[" * 10**5, b'{"x": [1e999, 0]}', b'{"x": [1' + b"0" * 400 + b", 0]}", b'{"x": [true, false]}']
    bad += [b'{"x": [true, 6]}', b"1" * MAX_LINE_BYTES, b" " * (3 * MAX_LINE_BYTES) + GOOD.strip()]
    result, answers = run(paper_artifact, b"\xef\xbb\xbf" + GOOD + b"\n".join(bad) + b"\n\r\n" + GOOD.strip())
    assert result.exit_code == 0
    assert [list(answer) for answer in answers[1:-1]] == [["error"]] * len(bad)
    expected = Controller.from_file(paper_artifact).step([0, 6])
    more = {"breach": None, "protected": True, "expected": expected.expected.tolist()}
    more |= {"trusted": True, "set_point": [None]}
    assert answers[0] == expected._asdict() | {"u": expected.u.tolist()} | more
    assert answers[-1]["t"] == 1


def test_run_takes_every_forecast(tmp_path):
    design = build(problem("logged_building"))
    save(design, tmp_path / "room.h5")
    given = {"x": [19.6], "known": [[3], [1]], "price": [[1], [9]], "reference": [21], "lower": [[19], [18]]}
    _, answers = run(tmp_path / "room.h5", json.dumps(given | {"upper": [None]}))
    assert answers[0]["u"] == Controller(design).step(**given).u.tolist()


@pytest.mark.parametrize("ending", ["signal", "no reader", "no writer"])
def test_run_answers_at_once_and_stops_cleanly(paper_artifact, ending):
    with start(paper_artifact) as process:
        assert ask(process)["status"] == "ok"
        if ending == "signal":
            process.send_signal(signal.SIGTERM)
        elif ending == "no reader":
            process.stdout.close()
            process.stdin.write(GOOD)
        else:
            process.stdin.close()
        assert process.wait(60) == 0
        assert process.stderr.read() == b""


def test_no_violation_is_forgotten_after_a_kill(paper_artifact, tmp_path):
    state, outside, reported = tmp_path / "state.json", b'{"x": [0, -1]}\n', -1
    for delay in np.random.default_rng(0).uniform(0, 0.05, 3):
        with start(paper_artifact, "--state", state) as process:
            assert ask(process, outside)["violations"] > reported
            assert "another controller" in run(paper_artifact, GOOD, "--state", state)[0].stderr
            process.stdin.write(outside * 2000)
            reported = json.loads(process.stdout.readline())["violations"]
            threading.Timer(delay, process.kill).start()
            for line in process.stdout:
                reported = json.loads(line)["violations"]
        assert reported <= json.loads(state.read_text())["violations"] <= reported + 1


def test_carry_over(paper_design, paper_artifact, tmp_path):
    state, new = tmp_path / "state.json", tmp_path / "new.h5"
    save(Controller(paper_design, alpha=0.1).design, new)
    run(paper_artifact, GOOD + b'{"x": [0, -1]}', "--state", state)
    assert "--carry-over" in run(new, GOOD, "--state", state)[0].stderr
    _, answers = run(new, GOOD, "--state", state, "--carry-over")
    assert (answers[0]["t"], answers[0]["violations"]) == (2, 1)


def as_lines(*requests):
    return "\n".join(map(json.dumps, requests))


def test_run_primes_coasts_and_takes_what_was_applied(tmp_path):
    design = build(problem("logged_building"))
    save(design, tmp_path / "room.h5")
    history = {"x": [[21.4], [21.5]], "u": [[3], [2]], "known": [[3], [3]]}
    second, third = {"known": [3], "applied": [1.5], "sample": 8}, {"x": [21.5], "known": [2], "sample": 11}
    lines = [{"missed": True, "known": [3]}, {"prime": history}, {"x": [21.5], "known": [3], "sample": 7}]
    lines += [second | {"missed": True}, third, third | {"x": [0]}]
    lines += [third | {"sample": 9}, third | {"missed": True}, {"prime": history}, {"prime": []}]
    lines += [third | {"sample": odd} for odd in (True, "12", [12], 12.5, 10**400)]
    _, answers = run(tmp_path / "room.h5", as_lines(*lines))
    controller = Controller(design)
    controller.prime(**history)
    steps = [controller.step([21.5], [3], sample=7), controller.coast(**second), controller.step(**third)]
    assert answers[1] == {"primed": True}
    assert [(a["u"], a["t"], a["expected"]) for a in answers[2:5]] == [
        (step.u.tolist(), t, step.expected.tolist()) for step, t in zip(steps, (0, 1, 4), strict=True)
    ]
    assert answers[5] == answers[4]
    assert [list(answer) for answer in [answers[0], *answers[6:]]] == [["error"]] * 10


def test_a_sample_sent_again_after_a_kill_counts_once(paper_artifact, tmp_path):
    state = tmp_path / "state.json"
    lines = [b'{"x": [0, %d], "sample": %d}\n' % (6 if k % 3 else -1, k) for k in range(400)]
    with start(paper_artifact, "--state", state) as process:
        answers = [ask(process, line) for line in lines[:5]]
        process.stdin.write(b"".join(lines[5:]))
        process.stdout.readline()
        process.kill()
    counted = json.loads(CliRunner().invoke(main, ["inspect", str(state), "--json"]).stdout)["sample"]
    again = run(paper_artifact, b"".join(lines[counted : counted + 3]), "--state", state)[1]
    unbroken = run(paper_artifact, b"".join(lines[: counted + 3]))[1]
    assert answers == unbroken[:5]
    for one, other in zip(again, unbroken[counted:], strict=True):
        assert (one["t"], one["violations"]) == (other["t"], other["violations"])
        assert one["u"] == pytest.approx(other["u"], abs=1e-6)


def test_a_new_alpha_from_now_gives_no_credit_for_the_past(paper_design, paper_artifact, tmp_path):
    save(Controller(paper_design, alpha=0.01).design, old := tmp_path / "old.h5")
    credit = {}
    for flag in ("--carry-over", "--from-now"):
        run(old, GOOD * 11, "--state", state := tmp_path / f"{flag[2:]}.json")
        credit[flag] = run(paper_artifact, GOOD, "--state", state, flag)[1][0]["alpha_t"]
    assert credit["--from-now"] < credit["--carry-over"] / 2


def test_run_keeps_going_on_a_full_disk(paper_artifact, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert "--keep-going" in run(paper_artifact, GOOD, "--state", tmp_path / "s.json")[0].stderr
    _, answers = run(paper_artifact, GOOD * 2, "--state", tmp_path / "s.json", "--keep-going")
    assert (answers[1]["t"], "No space" in answers[1]["alarm"]) == (1, True)


def test_inspect_shows_a_state_file(paper_artifact, tmp_path):
    state = tmp_path / "s.json"
    run(paper_artifact, as_lines({"x": [0, 6], "sample": 4}, {"x": [0, -1], "sample": 5}), "--state", state)
    text = " ".join(CliRunner().invoke(main, ["inspect", str(state)]).stdout.split())
    for words in ("Last sample 5", "Violations 1 (100%, where alpha is 20%)", "Breach now since step 1"):
        assert words in text
    state.write_text(state.read_text()[:50])
    assert str(state) in CliRunner().invoke(main, ["inspect", str(state)]).stderr


def test_inspect_compares_the_worst_step_with_the_sample_time(tmp_path, monkeypatch):
    monkeypatch.setattr("online.commands.timing._STEPS", 40)
    save(build(problem(model={"sample_time": 1e-6})), tmp_path / "a.h5")
    result = CliRunner().invoke(main, ["inspect", str(tmp_path / "a.h5"), "--time", "--json"])
    timing = json.loads(result.stdout)["timing"]
    assert (timing["ordinary"]["steps"], timing["recovering"]["steps"] > 0) == (40, True)
    assert timing["share_of_sample_time"] == pytest.approx(timing["worst"] * 1e6)
    assert "TOO SLOW" in describe_timing(timing, 1e-6)
