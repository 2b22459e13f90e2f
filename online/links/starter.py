"""A first link file, with comments."""

import json
import math
import re

import numpy as np

from online.design import Design
from online.links.link_file import LOG_TIME, MAX_AGE, MAX_MISSED
from online.links.plant_loops import held_state
from online.links.plausible import plausible_ranges
from online.links.watch import status_topic
from online.policy.backup_design import backup_of
from online.policy.set_points import most_offsets

_ROOM = {"Room": (-20.0, 60.0), "Outside": (-60.0, 60.0)}

_SERVERS = {
    "mqtt": """\
host = ""                 # CHECK: the broker
# port = 1883             # 8883 with TLS
# tls = true              # the broker's certificate is verified, against ca_file = "ca.pem" if you name one
# username = "dadmpc"
# password_env = "MQTT_PASSWORD"   # or password_file = "password.txt"
# status = "{status}"   # each answer appears under STATUS/step
# home_assistant = true   # announce the answers by discovery""",
    "modbus": """\
host = ""                 # CHECK: the device or its gateway
port = 502
unit = 1
word_order = "big"        # of 32-bit values: the high word first, or "little\"""",
    "bacnet": """\
host = ""                 # CHECK: the device's IP address; a point may name another
local = ""                # CHECK: this machine's address on that network, the only one that it listens on
priority = 12             # CHECK: 1 is the strongest, 8 the operator's, 16 the weakest""",
}
_READ_HINTS = {
    "mqtt": """\
# For JSON add key = "temperature". A value older than max_age seconds is not used. A retained value is
# taken to be as old as its arrival here, unless time_key names its time or retained = false refuses it.""",
    "modbus": """\
# Addresses count from 0. table is "holding", "input", "coil" or "discrete", and type is "int16", "uint16",
# "int32", "uint32", "float32" or "float64".""",
    "bacnet": "# An object that reports a fault, or is out of service, is not used.",
}
_WRITE_HINTS = {
    "mqtt": '# If the device reports what it really does, add feedback = { mqtt = "its/topic" }.',
    "modbus": "# Each is read back, so that an override is noticed.",
    "bacnet": '# "release" hands the point back. Each is read back, so that an override is noticed.',
}
_TEXT = """\
# Links a controller to its plant. Fill in each line marked CHECK, then try: dadmpc-online connect --check
{sample_time}
max_missed = {max_missed}            # bad samples in a row that are bridged, before the safe values
# schedule = "week.toml"  # comfort bounds and a tariff by weekday and hour
# backup = "plant"        # if the model proves wrong, write the safe values and leave the plant to itself

[{protocol}]
{server}

# CHECK each point. The value is the device's times scale, plus offset. Outside min to max it is not used.
{read_hint}
[read]
{read}

# CHECK each point, and each safe value, which is written when the readings fail and when control stops.
{write_hint}
# A thermostat needs min, max and a feedback point for the heat. If the artifact does not
# name its state, add set_point_of = "{state}".
[write]
{write}

# Optional. Without a forecast the present value is held.
[forecast]
{forecast}
"""


def starter(design: Design | None, protocol: str) -> str:
    own = design.plant.sample_time if design else None
    ranges = plausible_ranges(design) if design else _ROOM
    inputs = design.plant.inputs.names if design else ("Heater",)
    known = design.plant.known.names if design else ("Outside",)
    safe = np.clip(0.0, *design.plant.inputs.extent).tolist() if design else [0.0]
    read = [
        _line(name, _point(protocol, name, i, False), *_limits(protocol, *ranges[name], own or LOG_TIME))
        for i, name in enumerate(ranges)
    ]
    write = [
        _line(name, _point(protocol, name, i, True), *_written(design, protocol, i, value))
        for i, (name, value) in enumerate(zip(inputs, safe, strict=True))
    ]
    forecast = ["# " + _line(name, 'file = "forecast.csv"') for name in (*known, f"{inputs[0]}_price")]
    return _TEXT.format(
        sample_time=f"# The artifact's sample time is {own:g} s."
        if own
        else f"sample_time = {LOG_TIME:g}          # CHECK: seconds",
        max_missed=MAX_MISSED,
        state=next(iter(ranges)),
        protocol=protocol,
        server=_SERVERS[protocol].format(status=status_topic(design) if design else "dadmpc/room"),
        read_hint=_READ_HINTS[protocol],
        write_hint=_WRITE_HINTS[protocol],
        read="\n".join(read),
        write="\n".join(write),
        forecast="\n".join(forecast),
    )


def _point(protocol: str, name: str, i: int, written: bool) -> str:
    if protocol == "mqtt":
        return f"mqtt = {_quoted('plant/' + re.sub(r'[ +#/]+', '_', name.lower()))}"
    if protocol == "bacnet":
        return f'bacnet = "analog-{"output" if written else "input"},{i + 1}"'
    return f'modbus = {2 * i}, table = "{"holding" if written else "input"}", type = "float32", scale = 1'


def _limits(protocol: str, low: float, high: float, sample_time: float) -> list[str]:
    keys = {"min": low, "max": high} | ({"max_age": MAX_AGE * sample_time} if protocol == "mqtt" else {})
    return [f"{key} = {value:g}" for key, value in keys.items() if math.isfinite(value)]


def _written(design: Design | None, protocol: str, i: int, safe: float) -> list[str]:
    """The keys of an input. A set point's safe value is the backup's aim, and its limits lie about that."""
    keys = []
    if design and held_state(design, name := design.plant.inputs.names[i]):
        backup = backup_of(design)
        safe, span = float(f"{backup.aim[i]:.3g}"), 2 * most_offsets(design.plant)[int(backup.state[i])]
        feedback = _point(protocol, f"{name}_delivered", len(plausible_ranges(design)) + i, False)
        keys = [f"min = {safe - span:.3g}", f"max = {safe + span:.3g}", f"feedback = {{ {feedback} }}"]
    return ['safe = "release"' if protocol == "bacnet" else f"safe = {safe}", *keys]


def _line(name: str, *keys: str) -> str:
    return f"{name if re.fullmatch(r'[A-Za-z0-9_-]+', name) else _quoted(name)} = {{ {', '.join(keys)} }}"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
