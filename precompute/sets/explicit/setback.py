"""The table T(a, j) = Pre^a(N_j) of `online/guarantee/schedule.py`, in natural units."""

import logging
from contextlib import suppress

import numpy as np

from online.design.plant import Plant
from online.design.setback import widest_rows
from precompute.errors import TooCostlyError
from precompute.progress import Progress
from precompute.sets.explicit.cutting import heights
from precompute.sets.explicit.frame import Frame
from precompute.sets.explicit.iteration import Grower
from precompute.sets.explicit.outline import Outline, Work

logger = logging.getLogger(__name__)

_MOST_FREE = 3  # steps outside even the setback. Each costs a row of the table and a step of the way back
_LONGEST = 96  # steps within the setback: a day of quarter hours
_MOST_ROWS = 8000  # in the whole table, which bounds the artifact's size and the certificate's time
_GROWING = 1e-3  # in natural units: a set that reaches no further than this past the last ends the table


def setback_table(
    plant: Plant, frame: Frame, core: Outline, count: int, work: Work, progress: Progress
) -> list[list[Outline]]:
    """T(a, j) as table[a][j], for as long as N_j grows and the work lasts. Any first columns will do."""
    free = min(count, _MOST_FREE)
    F, f = widest_rows(plant)
    F, f = F * frame.unit, f - F @ frame.origin
    size = np.abs(F).sum(axis=1).clip(min=np.finfo(float).tiny)
    widest = F / size[:, None], f / size
    growers = [Grower(frame, core, free + _LONGEST, work) for _ in range(free + 1)]
    columns = [[core]]
    for a in range(1, free + 1):
        columns[0].append(growers[a].grown(columns[0][-1], columns[0][-1], a))
    with suppress(TooCostlyError):
        for j in range(1, _LONGEST + 1):
            progress("Sets for the setback", j - 1, None)
            last = columns[-1]
            column = [growers[0].grown(last[0], last[0], j, widest)]
            if (heights(last[0].H, column[0].probes, work)[1] < last[0].h + _GROWING).all():
                break
            for a in range(1, free + 1):
                column.append(growers[a].grown(last[a], column[-1], a + j))
            columns.append(column)
            if sum(len(shape.h) for column in columns for shape in column) > _MOST_ROWS:
                break
    logger.debug("The sets follow a setback for %d steps.", len(columns) - 1)
    return [list(row) for row in zip(*columns, strict=True)]
