"""Small logs, written in many ways."""

from datetime import datetime, timedelta

import numpy as np

from precompute.logs import LogOptions, read_log

NAMES = ["Room", "Heat"]
VALUES = np.array([[20 + k / 8 - (k % 3) * 11.5, 1250.5 * (k % 4)] for k in range(60)])


def hours(count=60, start=datetime(2024, 1, 30, 20), step=timedelta(hours=1)):
    return [start + k * step for k in range(count)]


def table(times=None, name="Time", values=VALUES):
    """Rows of text: a header, then a row for each time."""
    times = hours() if times is None else times
    return [[name, *NAMES]] + [[str(t), *map(repr, v)] for t, v in zip(times, values.tolist(), strict=False)]


def text(rows, separator=","):
    return "".join(separator.join(row) + "\n" for row in rows)


def read(folder, content, names=NAMES, **keywords):
    """Read rows, text or bytes. Keywords go to `LogOptions` where it has them, else to `read_log`."""
    content = text(content) if isinstance(content, list) else content
    path = folder / "log.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    options = {key: keywords.pop(key) for key in list(keywords) if hasattr(LogOptions, key)}
    return read_log(path, names, options=LogOptions(**options), **keywords)


def assert_clean(log, sample_time=3600, values=VALUES):
    np.testing.assert_array_equal(log.values, values)
    assert (log.sample_time, log.dropped) == (sample_time, 0)


def breaks(log):
    return np.flatnonzero(~log.follows).tolist()
