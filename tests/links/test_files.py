"""The link file, its starter, the forecasts, the schedule and the log. Nothing here connects."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from click.testing import CliRunner

from online import Controller, DadMpcError, InputError
from online.commands.cli import main
from online.design.plant import Region
from online.links.link_file import LinkFile
from online.links.pilot import Pilot
from online.links.points import Outputs, Troubles
from online.links.table import Table
from online.links.trend import Trend
from precompute import save
from tests.links.support import design, link_file

GOOD = """
[mqtt]
host = "127.0.0.1"
port = 1883

[read]
Room = { mqtt = "office/room", max_age = 1200 }
Outside = { mqtt = "office/outside" }

[write]
Heater = { mqtt = "office/heater", safe = 0 }
"""
MONDAY = datetime(2026, 3, 30, 4, tzinfo=UTC).timestamp()  # 06:00 in Berlin, a day into summer time


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('host = "127.0.0.1"', "", r"in \[mqtt\], host is missing"),
        ("port = 1883", 'port = "1883"', "Give a whole number"),
        ("port = 1883", 'password = "secret"', "does not belong in the file"),
        ("max_age", "maxage", "Did you mean max_age"),
        ("Outside =", "outside =", "Outside has no point"),
        ("office/room", "office/#", "no . or #"),
        ('mqtt = "office/outside"', "modbus = 3", r"Add \[modbus\]"),
        (", safe = 0", "", "safe is missing"),
        ("safe = 0", "safe = 7", "outside the limits of the input, 0 to 6"),
        ("safe = 0", 'safe = "release"', "only a BACnet point"),
        ("safe = 0", 'safe = 0, off_on = ["OFF", "ON"]', "cannot hold 6"),
        ("safe = 0", 'safe = 20, set_point_of = "Room"', "needs min and max, and a feedback"),
        ("[mqtt]", "sample_time = 5\n[mqtt]", "the model's is 3600 s"),
        ("[write]", '[forecast]\nSun = { file = "a.csv" }\n[write]', "Choose from Outside, Heater_price"),
        ("[write]", "[write", "not a link file in TOML"),
    ],
)
def test_a_slip_is_named(tmp_path, old, new, words):
    with pytest.raises(InputError, match=words) as caught:
        link_file(tmp_path, GOOD.replace(old, new), design(3600.0))
    assert "secret" not in str(caught.value)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "online.links.mqtt", raising=False)
    monkeypatch.setitem(sys.modules, "paho.mqtt.client", None)
    with pytest.raises(InputError, match=r'pip install "dad-mpc\[mqtt\]"'):
        link_file(tmp_path, GOOD)


def test_the_command_imports_no_link_library():
    code = "import sys, online.commands.cli; print({'paho', 'pymodbus', 'bacpypes3'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("link", ["mqtt", "modbus", "bacnet"])
def test_the_starter_lacks_only_its_hosts(tmp_path, link):
    save(design(3600.0), tmp_path / "room.h5")
    for own, artifact in ((design(3600.0), [str(tmp_path / "room.h5")]), (None, [])):
        arguments = ["init", *artifact, "--link", link, "-o", str(path := tmp_path / f"{len(artifact)}.toml")]
        assert CliRunner().invoke(main, arguments).exit_code == 0
        assert "left as it is" in CliRunner().invoke(main, arguments).stderr
        with pytest.raises(InputError, match="has no default"):
            LinkFile(path, own, True)
        text = path.read_text().replace('host = ""', 'port = 1\nhost = "127.0.0.1"').replace("port = 502", "")
        file = link_file(tmp_path, text.replace('local = ""', 'local = "127.0.0.1"'), own)
        assert (list(file.sensors), list(file.outputs)) == (["Room", "Outside"], ["Heater"])


def test_rounding_keeps_the_inputs_in_their_limits(tmp_path):
    text = '[modbus]\nhost = "127.0.0.1"\n[read]\nx = { modbus = 0 }\n[write]\n'
    file = link_file(tmp_path, text + 'a = { modbus = 1, scale = 0.4 }\nb = { modbus = 2, type = "float32" }')
    U = replace(Region.box(("a", "b"), [0.1, 0.1], [1.1, 0.9]), H=np.ones((1, 2)), h=np.array([1.5]))
    outputs = [
        replace(o, limits=limits)
        for o, limits in zip(file.outputs.values(), U.extent.T.tolist(), strict=True)
    ]
    for output in outputs:
        output.point.channel.write = lambda raw: None
    both = Outputs(replace(design(3600.0).plant, inputs=U), outputs, Troubles())
    for u in [[0.1, 0.1], [1.1, 0.4], [0.61, 0.89], [0.1, 0.9]]:
        both.apply(np.array(u), np.array(u))
        written = np.array([output.value for output in outputs])
        assert U.contains(written)
        assert (np.abs(written - u) < [0.4, 1e-6]).all()


def outlook(folder, top="", tables=""):
    """What the controller is given on Monday morning, when it is 2 °C outside."""
    controller, troubles, given = Controller(design(3600.0)), Troubles(), {}
    step = controller.step
    controller.step = lambda x, **keywords: given.update(keywords) or step(x, **keywords)
    pilot = Pilot(controller, link_file(folder, top + GOOD + tables, design(3600.0)), troubles, shadow=True)
    pilot.act(0, MONDAY, {"Room": 22.0, "Outside": 2.0}, {"Heater": 1.0})
    return given, troubles


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("time,Outside\n2026-03-30T06:00Z,6\n2026-03-30T07:00Z,40\n", ""),
        ("\ufeffTime;Outside\r\n2026-03-30 08:00+02:00;6,0\r\n\r\n2026-03-30 09:00+02:00;40\r\n", ""),
        (json.dumps([[MONDAY + 7200, 6], [1000 * (MONDAY + 10800), 40]]), ""),
        (
            '{"hourly": {"time": ["2026-03-30T06:00Z", "2026-03-30T07:00Z"], "air": [6, 40]}}',
            ', key = "hourly", column = "air"',
        ),
        (
            '[{"at": "2026-03-30T07:00Z", "Outside": 400}, {"at": "2026-03-30T06:00Z", "Outside": 60}]',
            ', time_key = "at", scale = 0.1',
        ),
        ("[-1, 2, NaN, 6, 40]", ""),
        (
            "Outside, hourly\ntime,Outside\n2026-03-30T05:00Z,n/a\n2026-03-30T06:00Z,6\n2026-03-30T07:00Z,40",
            "",
        ),
    ],
)
def test_a_forecast_follows_the_reading_and_keeps_to_its_bounds(tmp_path, monkeypatch, text, keys):
    (tmp_path / "weather").write_text(text, encoding="utf-8")
    os.utime(tmp_path / "weather", (MONDAY - 3600,) * 2)
    monkeypatch.setattr("time.time", lambda: MONDAY)
    given, troubles = outlook(tmp_path, tables=f'[forecast]\nOutside = {{ file = "weather"{keys} }}')
    assert (given["known"][:5, 0].tolist(), troubles) == ([2, 4, 6, 15, 15], {})


@pytest.mark.parametrize(
    "text", [None, "", "unavailable", "[[1]]", "[1e308, 1e308]", "time,Outside\n2026-03-01T06:00Z,6\n"]
)
def test_a_missing_forecast_is_the_present_value(tmp_path, text):
    if text is not None:
        (tmp_path / "weather").write_text(text)
    given, troubles = outlook(tmp_path, tables='[forecast]\nOutside = { file = "weather" }')
    assert (set(given["known"].flat), list(troubles)) == ({2}, ["The forecast of Outside"])


def test_the_schedule_is_on_local_time_and_a_price_forecast_overrules_its_tariff(tmp_path):
    (tmp_path / "week.toml").write_text(
        'time_zone = "Europe/Berlin"\n[otherwise]\nRoom_lower = 16\nHeater_price = 1\n'
        '[[period]]\ndays = "Mon-Fri"\nhours = "08:00-18:00"\nRoom_lower = 21\nHeater_price = 2\n'
    )
    (tmp_path / "p.csv").write_text("time,Heater_price\n2026-03-30 07:00,3\n2026-03-30 07:30,5\n")
    given, _ = outlook(tmp_path, 'schedule = "week.toml"', '[forecast]\nHeater_price = { file = "p.csv" }')
    assert (given["lower"][:4, 0].tolist(), given["price"][:4, 0].tolist()) == (
        [16, 16, 21, 21],
        [1, 4, 2, 2],
    )


def test_a_state_may_have_a_price_forecast_too(tmp_path):
    (tmp_path / "p.csv").write_text("time,Room_state_price\n2026-03-30 05:00Z,3\n2026-03-30 05:30Z,5\n")
    given, _ = outlook(tmp_path, tables='[forecast]\nRoom_state_price = { file = "p.csv" }')
    assert given["state_price"][:3, 0].tolist() == [0, 4, 0]


def test_the_log_goes_on_after_a_torn_row_and_spares_other_files(tmp_path):
    path, header = tmp_path / "trend.csv", "time,Room,Heater,Heater_wanted,violations,protected\n"
    path.write_text(header + "1970-01-01T00:00:00.000+00:00,2")
    trend = Trend(path, ["Room"], ["Heater"], Troubles())
    trend.begin_row(60, {"Room": 21.5})
    trend.end_row({"Heater": np.nan})
    assert path.read_text().splitlines()[2] == "1970-01-01T00:01:00.000+00:00,21.5,,,,"
    before = path.read_text()
    with pytest.raises(DadMpcError, match="not a log of these points"):
        Trend(path, ["Hall"], ["Heater"], Troubles())
    assert path.read_text() == before


def test_a_vast_number_in_a_link_file_is_refused(tmp_path):
    (path := tmp_path / "link.toml").write_text(f"[mqtt]\nport = 0x{'f' * 5000}\n")
    with pytest.raises(InputError, match=r"mqtt\.port.*too long"):
        Table.from_file(path)
