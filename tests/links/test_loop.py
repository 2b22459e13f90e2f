"""`connect`'s loop, with the room's own account as the judge."""

import csv
import json

import numpy as np
import pytest
from bacpypes3.primitivedata import Real
from click.testing import CliRunner

from examples.linked_room.rig import Rig
from examples.linked_room.room import HEATER, LOWER
from examples.linked_room.servers import SERVERS, Modbus
from online import Controller, DadMpcError, InputError
from online.commands.cli import main
from precompute import save
from precompute.cli import dadmpc
from tests.links.support import Loop, design, each_link, failure, link_file, until


@pytest.fixture
def modbus(tmp_path):
    with Modbus(tmp_path) as server:
        yield server


@each_link
def test_the_bound_holds_and_an_outage_and_a_stop_hide_nothing(link, tmp_path, monkeypatch):
    with SERVERS[link](tmp_path) as server:
        loop = Loop(server)

        def cut():
            server.kill()
            monkeypatch.setattr(loop.file.links[link], "timeout", 0.01)
            until(lambda: failure(loop.file.sensors["Room"]))

        def mend():
            monkeypatch.undo()
            server.start()
            loop.show()
            until(loop.file.sensors["Room"].read)

        loop.events = {70: cut, 76: mend}
        loop.run(85)
        assert server.heater == 3  # safe, or released
        loop.sleep(4)
        loop.run(5)
    answers = loop.answers
    assert 0 < answers[69]["violations"] == sum(round(air, 2) < LOWER + 0.005 for air in loop.air[1:70])
    assert all(a["guaranteed"] and 10 * loop.true_count(k) <= k for k, a in answers.items() if k < 70)
    assert loop.heats[:69] == pytest.approx([answers[k]["u"][0] for k in range(69)], abs=6e-4)
    assert [k for k, a in answers.items() if a["missed"]] == list(range(70, 76))
    assert [k for k, a in answers.items() if a["safe"]] == [73, 74, 75]
    assert list(answers) == [*range(85), *range(89, 94)]
    assert all(a["t"] == k for k, a in answers.items())
    seen = sum(a["violated"] for a in answers.values() if not a["missed"])
    assert seen <= answers[93]["violations"] <= seen + 6 + 4
    assert all(loop.true_count(k) <= a["violations"] for k, a in answers.items())
    assert 0 <= min(loop.heats) <= max(loop.heats) <= HEATER
    assert answers[93]["troubles"] == []


def test_bad_readings_are_bridged_and_then_the_safe_value_is_written_once(modbus):
    loop, show = Loop(modbus), modbus.show
    loop.events = {
        5: lambda: setattr(modbus, "show", lambda readings: show(readings | {"Room": -327.68})),
        10: lambda: modbus.registers.__setitem__(2, 4000),  # a person takes over
        12: lambda: setattr(modbus, "show", show),
    }
    loop.run(14)
    wanted = [answer["u"][0] for answer in loop.answers.values()]
    assert loop.heats == pytest.approx([*wanted[:8], 3, 3, 4, 4, *wanted[12:]], abs=6e-4)
    assert "implausible" in loop.answers[5]["troubles"][0]
    assert "explains" not in (loop.answers[12]["breach"] or "")


def test_a_write_that_fails_reaches_the_controller_as_applied(modbus, monkeypatch):
    loop, applied, step = Loop(modbus), {}, Controller.step
    monkeypatch.setattr(
        Controller, "step", lambda *a, **k: applied.update({k["sample"]: k["applied"]}) or step(*a, **k)
    )
    loop.events = {2: lambda: setattr(loop.file.outputs["Heater"].point.channel, "_address", 99)}
    with pytest.raises(DadMpcError, match="Heater could not be made safe"):
        loop.run(4)
    assert applied[2] is None
    assert applied[3].tolist() == [loop.heats[1]] == [loop.heats[2]]
    assert "no such address" in loop.answers[2]["troubles"][0]


def test_an_operator_overrides_bacnet_and_the_point_is_released(tmp_path):
    with SERVERS["bacnet"](tmp_path) as server:
        heater = server.app.get_object_name("Heater")

        def operator():
            if len(loop.heats) == 3:
                server.call(heater.write_property("presentValue", Real(6), priority=8))
            return server.heater

        loop = Loop(server, heat=operator)
        loop.run(6)
        assert [slot.null is None for slot in heater.priorityArray] == [i == 7 for i in range(16)]
    assert loop.heats[3:] == [6, 6, 6]
    assert loop.answers[5]["u"][0] < 1  # and yet the model explains the room
    assert loop.answers[5]["guaranteed"]


def test_a_set_point_is_written_and_the_heat_is_read_back(modbus):
    point = 'scale = 0.01, safe = 22, set_point_of = "Room", min = 16, max = 24'
    text = modbus.link_text.replace(
        "scale = 0.001, safe = 3", point + ", feedback = { modbus = 3, scale = 0.001 }"
    )
    set_points = []

    def thermostat():
        set_points.append(modbus.registers[2] / 100)
        modbus.registers[3] = round(1000 * np.clip(2.2 + 4 * (set_points[-1] - loop.room.air), 0, HEATER))
        return modbus.registers[3] / 1000

    loop = Loop(modbus, text, thermostat)
    loop.run(60)
    loop_design = link_file(modbus.folder, text, design(1.0)).design
    assert set_points == pytest.approx(
        [answer["set_point"][0] for answer in loop.answers.values()], abs=0.005
    )
    assert min(set_points) > LOWER
    alone = Controller(loop_design)
    for k, answer in loop.answers.items():
        close = k == 0 or abs(loop.heats[k - 1] - loop.answers[k - 1]["u"][0]) <= 0.03
        x, known = ([value] for value in answer["readings"].values())
        assert alone.step(x, known, applied=None if close else [loop.heats[k - 1]]).u == pytest.approx(
            answer["u"]
        )
    assert loop.true_count(59) <= loop.answers[59]["violations"]
    assert modbus.registers[2] == 2200


def test_a_wrong_model_leaves_the_room_to_its_own_thermostat(modbus):
    point = 'scale = 0.01, safe = 22, set_point_of = "Room", min = 16, max = 24'
    text = modbus.link_text.replace(
        "scale = 0.001, safe = 3", point + ", feedback = { modbus = 3, scale = 0.001 }"
    )
    set_points = []

    def thermostat():  # whose meter is broken
        set_points.append(modbus.registers[2] / 100)
        modbus.registers[3] = round(1000 * HEATER * (len(set_points) % 2))
        return np.clip(2.2 + 4 * (set_points[-1] - loop.room.air), 0, HEATER)

    loop = Loop(modbus, 'backup = "plant"\n' + text, thermostat)
    loop.run(40)
    at = min(k for k, answer in loop.answers.items() if not answer["trusted"])
    assert set(set_points[at:]) == {22} != set(set_points[:at])
    assert any("fit a new model" in trouble for trouble in loop.answers[39]["troubles"])
    assert not loop.answers[39]["safe"]
    with pytest.raises(InputError, match="is a fixed input"):
        link_file(modbus.folder, 'backup = "plant"\n' + modbus.link_text, design(1.0))


def test_log_then_fit_then_shadow(modbus):
    def thermostat():
        modbus.registers[2] = round(1000 * np.clip(random.uniform(1, 4) + 22 - loop.room.air, 0, HEATER))

    loop, random = Loop(modbus, "sample_time = 1\n" + modbus.link_text), np.random.default_rng(0)
    loop.events, log = dict.fromkeys(range(1, 300), thermostat), modbus.folder / "trend.csv"
    loop.run(200, own=False, log=log)
    loop.run(10, shadow=True, log=log)
    rows = list(csv.DictReader(log.read_text().splitlines()))
    assert [float(row["Heater"]) for row in rows] == loop.heats
    assert [float(row["Room"]) for row in rows] == [round(air, 2) for air in loop.air[:210]]
    assert [float(row["Heater_wanted"]) for row in rows[200:]] == [a["u"][0] for a in loop.answers.values()]
    assert modbus.heater != 3
    assert not list(modbus.folder.glob("room.state*"))
    signals = f"--states Room --inputs Heater --known Outside -o {modbus.folder}/room.toml"
    fitted = CliRunner().invoke(dadmpc, ["fit", str(log), *signals.split()])
    assert fitted.exit_code == 0, fitted.output
    assert "sample_time = 1" in (modbus.folder / "room.toml").read_text()


def test_check_shows_every_point_and_writes_nothing(modbus):
    save(design(1.0), artifact := modbus.folder / "room.h5")
    (link := modbus.folder / "link.toml").write_text(modbus.link_text)
    modbus.show({"Room": 20.5, "Outside": -3.2})
    before = list(modbus.registers)
    result = CliRunner().invoke(main, ["connect", str(artifact), str(link), "--check"])
    assert result.exit_code == 0
    for words in ("20.5 (age 0.0 s); outside its bounds", "-3.2 (age", "safe: 3"):
        assert words in result.stdout
    assert modbus.registers == before
    modbus.kill()
    result = CliRunner().invoke(main, ["connect", str(link), "--check"])
    assert (result.exit_code, result.stdout.count("FAILED: no connection")) == (1, 3)


def test_the_command_is_killed_and_goes_on_where_it_was(modbus):
    with Rig(modbus, 0.1) as rig:
        rig.room.air = 19.0
        process = rig.start_controller()
        answers = [rig.next_answer() for _ in range(5)]
        process.kill()
        answers += map(json.loads, process.communicate()[0].splitlines())
        process = rig.start_controller()
        answers += [rig.next_answer() for _ in range(2)]
        process.terminate()
        assert (process.wait(), modbus.heater) == (0, 3)
    first, last = answers[0], answers[-1]
    elapsed = np.datetime64(last["time"][:-6]) - np.datetime64(first["time"][:-6])
    assert last["t"] == last["sample"] - first["sample"] == round(elapsed / np.timedelta64(100, "ms"))
    assert (
        0
        < sum(a["violated"] for a in {a["t"]: a for a in answers}.values())
        <= last["violations"]
        <= last["t"]
    )
