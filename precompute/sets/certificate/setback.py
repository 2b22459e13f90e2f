"""The inclusions on which `online/guarantee/schedule.py` rests."""

import numpy as np

from online.design.plant import Plant
from online.design.scales import state_scale
from online.design.setback import NEAR, Table, widest_rows
from precompute.sets.certificate.arithmetic import Arithmetic
from precompute.sets.certificate.inclusions import check_set


def check_table(plant: Plant, table: Table, arithmetic: Arithmetic) -> None:
    """Raise CertificateError unless each set leads to the one before it and lies inside the next longer."""
    F, f = widest_rows(plant)
    widest = F, f - 2 * NEAR * np.abs(F) @ state_scale(plant)  # covers a promise that is short by rounding
    for a, row in enumerate(table):
        for j, target in enumerate(row):
            within = {"the setback's bounds": widest} if a == 0 and j > 0 else {}
            if j + 1 < len(row):
                within[_name(a, j + 1)] = row[j + 1].H, row[j + 1].h
            # The chain's own check leads C back into C.
            before = [(a - 1, j)] if a else [(0, j - 1)] if j else []
            leads_to = {_name(*place): table[place[0]][place[1]] for place in before}
            check_set(plant, target, _name(a, j), within, leads_to, arithmetic)


def _name(a: int, j: int) -> str:
    return f"the setback's set ({a}, {j})" if a or j else "the invariant set"
