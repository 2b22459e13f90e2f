"""A weekly schedule against a minute-by-minute reading of the same words."""

import re
import tomllib
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from online import Controller, InputError, WeeklySchedule
from online.design import Design
from precompute import build

TEXT = """
time_zone = "Europe/Berlin"
holidays = [2027-03-26, "2027-10-28 to 2027-10-29", "12-31 to 01-01"]

[otherwise]
Room_lower = 16
Heater_price = 0.1
People = 0

[[period]]
days = "Mon-Fri"
hours = "07:20-18:00"
Room_lower = 21
People = 0.7

[[period]]
days = "Sat, holidays"
hours = "22:00-02:30"
Room_lower = 18

[[period]]
hours = "2:30-17"
Heater_price = 0.3
"""
HOLIDAYS = {(3, 26), (10, 28), (10, 29), (12, 31), (1, 1)}


@pytest.fixture(scope="module")
def room() -> Design:
    return build(
        {
            "model": {"A": [[0.9]], "B": [[0.4]], "E": [[0.1]], "sample_time": 3600},
            "states": {"names": ["Room"], "lower": [21], "upper": [26]},
            "inputs": {"names": ["Heater"], "lower": [0], "upper": [10]},
            "known": {"names": ["People"], "lower": [0], "upper": [0.7]},
            "disturbance": {"lower": [-0.1], "upper": [0.1]},
            "cost": {"price": [1]},
            "sets": {"method": "none"},
        }
    )


def by_hand(instant: datetime, zone: str) -> tuple[float, float, float]:
    now = instant.astimezone(ZoneInfo(zone))
    clock, before = now.strftime("%H:%M"), now.date() - timedelta(1)
    holiday, after_holiday = ((day.month, day.day) in HOLIDAYS for day in (now, before))
    working = now.weekday() < 5 and not holiday and "07:20" <= clock < "18:00"
    late = (holiday or now.weekday() == 5) and clock >= "22:00"
    late = late or ((after_holiday or before.weekday() == 5) and clock < "02:30")
    return 21 if working else 18 if late else 16, 0.3 if "02:30" <= clock < "17:00" else 0.1, 0.7 * working


@pytest.mark.parametrize(
    ("zone", "day", "minutes"),
    [
        ("Europe/Berlin", (2027, 3, 25), 15),
        ("Europe/Berlin", (2027, 10, 27), 50),
        ("Australia/Lord_Howe", (2027, 9, 30), 120),
        ("Asia/Kathmandu", (2027, 12, 29), 10),
    ],
)
def test_rows_follow_the_wall_clock(room, zone, day, minutes):
    design = replace(room, plant=replace(room.plant, sample_time=60.0 * minutes))
    schedule = WeeklySchedule(design, tomllib.loads(TEXT) | {"time_zone": zone})
    start, count = datetime(*day, tzinfo=UTC), 5 * 1440 // minutes
    truth = np.reshape(
        [by_hand(start + timedelta(minutes=5 * i), zone) for i in range(count * minutes // 5)], (count, -1, 3)
    )
    rows = schedule.rows(start, count)
    assert set(rows) == {"lower", "price"}
    assert rows["lower"][:, 0].tolist() == truth[:, 0, 0].tolist()
    assert rows["price"][:, 0] == pytest.approx(truth[:, :, 1].mean(axis=1))
    people = schedule.known(start.timestamp(), count)["People"]
    assert people == pytest.approx(truth[:, :, 2].mean(axis=1))
    assert people.max() == 0.7


def test_a_step_takes_the_rows_and_a_plain_time_is_local(room):
    schedule = WeeklySchedule(room, tomllib.loads(TEXT))
    rows = schedule.rows(datetime(2027, 7, 5, 7))
    assert rows["lower"][:2, 0].tolist() == [16, 21]
    assert Controller(room).step([20], [0], **rows).u[0] > 7


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('time_zone = "Europe/Berlin"', "", "time_zone is missing"),
        ("Europe/Berlin", "Berlin", "does not know"),
        ("Mon-Fri", "Mon-Fry", "in period 1, days is"),
        ("07:20-18:00", "7am-6pm", "in period 1, hours is"),
        ("07:20-18:00", "07:00-25:00", "in period 1, hours is"),
        ("Room_lower = 18", "Room_lower = 22", "in period 2, Room_lower is 22, narrower"),
        ("Room_lower = 18", "Room_low = 18", "'Room_low' fits no signal"),
        ("Room_lower = 18", "Room_lower = nan", "not a finite number"),
        ("Heater_price = 0.3", "Heater_price = inf", "not a finite number"),
        ("People = 0\n", "", "People has no value outside"),
        ("People = 0.7", "People = 2", "outside 0 to 0.7"),
        ("2027-03-26", '"26.3.2027"', "holidays holds"),
        ('"Mon-Fri"', "Mon-Fri", "Put text in quotes"),
        ('"07:20-18:00"', "07:20-18:00", "Put hours in quotes"),
        ("[otherwise]", "[default]", "'default' is not a key"),
    ],
)
def test_a_slip_is_named(room, tmp_path: Path, old, new, message):
    path = tmp_path / "week.toml"
    path.write_text(TEXT.replace(old, new))
    with pytest.raises(InputError, match=f"(?s)week.toml[:,] .*{re.escape(message)}"):
        WeeklySchedule.from_file(room, path)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "cp1252"])
def test_a_file_from_windows_gives_the_same_rows(room, tmp_path: Path, encoding):
    path, monday = tmp_path / "week.toml", datetime(2027, 3, 15, 6)
    path.write_text(f"# Büro\n{TEXT}", encoding=encoding, newline="\r\n")
    wanted = WeeklySchedule(room, tomllib.loads(TEXT)).rows(monday)
    np.testing.assert_equal(WeeklySchedule.from_file(room, path).rows(monday), wanted)


def test_a_slow_room_reaches_its_setback_with_the_default_rows_and_never_falls_back():
    design = build(
        {
            "model": {"A": [[0.99]], "B": [[0.07]], "E": [[0.01]], "sample_time": 900},
            "states": {"names": ["Room"], "lower": [21], "setback_lower": [16]},
            "inputs": {"lower": [0], "upper": [6.5]},
            "known": {"lower": [-15], "upper": [35]},
            "disturbance": {"lower": [-0.02], "upper": [0.02]},
            "cost": {"price": [1]},
            "controller": {"horizon": 8, "gains": "fixed"},
        }
    )
    hours = {"days": "Mon-Fri", "hours": "08:00-18:00", "Room_lower": 21}
    week = WeeklySchedule(design, {"time_zone": "UTC", "otherwise": {"Room_lower": 16}, "period": [hours]})
    controller, rooms = Controller(design), [22.0]
    for k in range(672):
        rows = week.rows(datetime(2027, 1, 11, tzinfo=UTC).timestamp() + 900 * k)
        step = controller.step(rooms[-1:], [0], **rows)
        assert (len(rows["lower"]), step.status, step.guaranteed) == (controller.foresight, "ok", True)
        rooms.append(0.99 * rooms[-1] + 0.07 * step.u[0])
    assert min(rooms) == pytest.approx(16, abs=0.05)
