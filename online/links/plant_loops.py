"""What a link file says of the plant's own loops: its thermostats, and its control as the backup."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from online.design import Design, Thermostats
from online.links.points import HOLD, RELEASE, Output
from online.links.table import Table
from online.policy.backup_design import backup_of
from online.policy.directions import pairing


def held_state(design: Design, name: str) -> str | None:
    """The state whose thermostat delivers an input, by the artifact."""
    names, given = design.plant.inputs.names, design.thermostats
    i = int(given.state[names.index(name)]) if given and name in names else -1
    return design.plant.states.names[i] if i >= 0 else None


def with_plant_loops(design: Design, outputs: Mapping[str, Output], own_backup: bool, write: Table) -> Design:
    """The design with a thermostat for each set point, within the limits of both files."""
    plant, size = design.plant, design.plant.inputs.size
    given = design.thermostats or Thermostats(*np.outer([-1, -np.inf, np.inf, 0, np.inf], np.ones(size)))
    state, lower, upper = given.state.copy(), given.lower.copy(), given.upper.copy()
    for j, name in enumerate(plant.inputs.names):
        output = outputs[name]
        if own_backup and not (output.set_point_of or output.safe in (RELEASE, HOLD)):
            write.refuse(
                f'backup = "plant" writes each safe value, and that of {name} is a fixed input. Give it '
                f'"{RELEASE}", or "{HOLD}" if the plant takes over once the commands stop.'
            )
        if own_backup and output.safe == HOLD and not output.feedback:
            write.refuse(f'backup = "plant" needs a feedback point for {name}, to judge the model by.')
        if not output.set_point_of:
            continue
        state[j] = plant.states.names.index(output.set_point_of)
        lower[j], upper[j] = np.clip([lower[j], upper[j]], *output.limits)
        stated = design.backup and (design.backup.state[j] if design.backup.gain[j] else -1)
        if held_state(design, name) not in (None, output.set_point_of) or stated not in (None, state[j]):
            write.refuse(
                f"{name} is a set point of {output.set_point_of} here, but the artifact has it act on no "
                "such state. Mend this file, or [backup] and set_point_of in the problem file."
            )
    if (state >= 0).any():
        design = replace(design, thermostats=replace(given, state=state, lower=lower, upper=upper))
    if own_backup and not (backup := backup_of(design)).gain.any():
        # These loops are never written. They only let the controller hand over.
        state, sign = pairing(design)
        design = replace(design, backup=replace(backup, state=state, gain=sign))
    return design
