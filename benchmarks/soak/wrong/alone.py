"""The backup alone, written anew from the numbers that `dadmpc-online inspect --json` gives."""

from typing import Any

import numpy as np

from benchmarks.soak.plants import Array
from benchmarks.soak.stories import MEASURED, SKIPPED
from benchmarks.soak.wrong.process import PAUSED, Process
from benchmarks.soak.wrong.sites import Site

_SPARE = 0.5  # by which a plain set point keeps its thermostat's cycle inside the band


def violations_alone(site: Site, backup: dict[str, Any], steps: int) -> int:
    """Those of plain PI loops, or plain set points, as a controller would count them with no model."""
    process, truth = Process(site, steps), site.truth
    keys = "gain", "integral_time", "start", "aim"
    gain, integral_time, integral, aim = (np.array(backup[key], float) for key in keys)
    state, rate = np.array(backup["state"], int), site.tables["inputs"].get("rate", np.inf)
    u, set_point, count = integral, None, 0
    for sample in process.samples:
        if sample == PAUSED:
            u = process.advance(0 * u)
            continue
        count += process.sample > 0 and (sample != MEASURED or process.seems_to_violate())
        if sample == MEASURED:  # a heater's aim follows the tightest bound of the horizon
            lower = process.lower[1 : 1 + site.tables["controller"]["horizon"]].max(axis=0)
            eased = (lower - truth.lower)[state] * (gain > 0) if "schedule" in site.features else 0.0
            push = gain * (aim + eased - process.reading[state])
            wanted = np.clip(integral + push, 0, truth.most)
            integral = np.clip(integral + (wanted == integral + push) * push / integral_time, 0, truth.most)
            set_point = _plain_set_point(site, aim + eased, np.sign(gain), process.reading[state])
        if sample != SKIPPED:
            u = np.clip(wanted, u - rate, u + rate)
        process.advance(u, set_point)
    return count


def _plain_set_point(site: Site, aim: Array, sign: Array, y: Array) -> Array | None:
    """That of someone who knows the thermostat."""
    if site.thermostat is None:
        return None
    limits = site.tables["set_points"]
    point = aim + site.thermostat.offset + sign * (site.thermostat.deadband / 2 + _SPARE)
    point = sign * np.minimum(sign * point, sign * y + limits.get("lead", np.inf))
    if "step" in limits:
        point = limits["step"] * np.round(point / limits["step"])
    return np.clip(point, limits.get("lower"), limits.get("upper"))
