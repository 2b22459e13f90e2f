"""Reading a log."""

from collections.abc import Collection, Sequence

import numpy as np

from online.files import PathLike
from precompute.errors import LogError
from precompute.logs.log import Log
from precompute.logs.options import LogOptions


def read_log(
    path: PathLike,
    columns: Sequence[str],
    *,
    sample_time: float | None = None,
    resample: bool = False,
    held: Collection[str] = (),
    rows: tuple[int, int] | None = None,
    options: LogOptions = LogOptions(),  # noqa: B008
) -> Log:
    """Read the named columns of a plain CSV whose rows are consecutive samples."""
    import pandas as pd

    try:
        frame = pd.read_csv(path, float_precision="round_trip", encoding=options.encoding)
        values = frame[list(columns)].to_numpy(dtype=float)
    except (OSError, KeyError, ValueError) as error:
        raise LogError(f"{path}: {error}") from error
    if rows is not None:
        values = values[rows[0] - 1 : rows[1]]
    complete = np.isfinite(values).all(axis=1)
    return Log(values, complete[:-1] & complete[1:], sample_time)
