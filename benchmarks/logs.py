"""Time and memory of reading a log, beside plain pandas.read_csv on the same file.

    python -m benchmarks.logs

Each reading runs in a process of its own. Time is CPU time, and memory is the growth of the peak
resident size, both without the imports. pandas is told the file's format and only parses it.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from precompute.logs import read_log

SIZES = (100_000, 1_000_000)
COLUMNS = ["Room", "Heater", "Outside"]
FORMATS: dict[str, dict[str, Any]] = {
    "commas, ISO dates": {"date_format": "%Y-%m-%d %H:%M:%S"},
    "semicolons, decimal commas, 31.01.2024": {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"},
}
BYTES_IN_RSS = 1 if sys.platform == "darwin" else 1024


def write(path: Path, rows: int, form: dict[str, Any]) -> None:
    values = np.random.default_rng(0).normal(20, 5, (rows, len(COLUMNS))).round(2)
    times = pd.date_range("2024-01-01", periods=rows, freq="min", name="Time")
    pd.DataFrame(values, times, COLUMNS).to_csv(path, **form)


def measure(path: Path, form: dict[str, Any] | None) -> tuple[float, float]:
    """Seconds and megabytes: of pandas if it is given the format, else of `read_log`."""
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    if form is None:
        read_log(path, COLUMNS)
    else:
        pd.read_csv(path, parse_dates=["Time"], **form)
    growth = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return time.process_time() - start, growth * BYTES_IN_RSS / 1e6


def main() -> None:
    print("| Format | Rows | read_log | pandas | Ratio | read_log memory | pandas memory |")
    print("|---|---|---|---|---|---|---|")
    pool = multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for name, form in FORMATS.items():
            for rows in SIZES:
                pool.apply(write, (path, rows, form))
                own, own_memory = pool.apply(measure, (path, None))
                peer, peer_memory = pool.apply(measure, (path, form))
                print(
                    f"| {name} | {rows:,} | {own:.2f} s | {peer:.2f} s | {own / peer:.1f} "
                    f"| {own_memory:.0f} MB | {peer_memory:.0f} MB |"
                )


if __name__ == "__main__":
    main()
