"""The flash and RAM that the exported controller needs."""

from typing import NamedTuple

from precompute.export.tables import Tables

# On a Cortex-M4 with gcc -O2, the routines for doubles included. A test holds the examples to these.
_CODE = 17_800
_CODE_OF = {"BACKED": 2_000, "THERMOSTATS": 1_500}  # for a design that has a backup, or set points
_STACK = 600
_COUNTERS = 120  # the part of the state that has one size for every design


class Memory(NamedTuple):
    """In bytes. Code and stack depend on the compiler; the others are exact, but for padding."""

    tables: int
    code: int
    state: int  # sizeof (dad_state)
    work: int
    stack: int

    @property
    def flash(self) -> int:
        return self.tables + self.code

    @property
    def ram(self) -> int:
        return self.state + self.work + self.stack


def memory_needed(tables: Tables) -> Memory:
    """From the layout in `c/dad_memory.h`."""
    size, real = tables.sizes, tables.real.itemsize
    n, m, inputs, plan = size["STATES"], size["MEASURED"], size["INPUTS"], size["PLAN"]
    rows, variables, held = size["ROWS"], size["VARIABLES"], size["CAPACITY"]
    doubles = (
        (2 + size["COLUMNS"]) * n
        + inputs
        + (2 + n + size["TUBE"] if size["OBSERVED"] else 1)
        + (m if size["BIASED"] else 1)
        + max(plan, 1)
        + max(2 * m * size["PROMISES"], 1)
        + 2 * m
        + 4 * inputs
    )
    indices = (1 if rows <= 128 else 2) * held + rows
    solver = 8 + indices + -indices % real + real * (2 * rows + 2 * held + max(held * (held - 1) // 2, 1))
    unknowns = size["UNKNOWNS"]
    shared = max(solver + -solver % 8, 8 * (unknowns + 1) * (unknowns + 3))
    scratch = max(
        real * (max(rows, held) + variables + held),
        8 * (size["VALUES"] + (1 if plan else (inputs + 1) * (inputs + 3))) + 4 * (unknowns + 1),
        8 * ((m + 1) * (m + size["RECOVERED"] + 1) + 2 * m * m),
        8 * n * (size["COLUMNS"] if size["OBSERVED"] else 1),
    )
    work = shared + real * (
        size["TRACKED"] + rows - size["PLAN_ROWS"] + 2 * max(size["PROXIMAL"] * variables, 1)
    )
    work += -work % 8 + scratch
    boxes = size["HORIZON"] if size["CONDITIONAL"] else 1
    choice = inputs + plan + n + (n + inputs) * bool(size["CORNERS"])
    stack = (
        _STACK
        + 8 * (4 * choice + 4 * n + size["KNOWN"] + m + inputs)
        + 2 * real * boxes * size["DISTURBANCES"]
    )
    code = _CODE + sum(more * size[part] for part, more in _CODE_OF.items())
    return Memory(tables.bytes, code, _COUNTERS + 8 * doubles, work + -work % 8, stack)
