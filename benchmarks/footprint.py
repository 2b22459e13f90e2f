"""Load time and resident memory of the controller alone, on Linux. `benchmarks.step` runs this."""

import json
import random
import re
import sys
import time
from pathlib import Path


def peak_mb() -> float:
    """From /proc, since getrusage would include the peak of the process that started this one."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1000


def main(artifact: str, steps: int) -> None:
    start = time.perf_counter()
    from online import Controller

    used = {"import_ms": 1e3 * (time.perf_counter() - start), "imported_mb": peak_mb()}
    start = time.perf_counter()
    controller = Controller.from_file(artifact)
    used["load_ms"] = 1e3 * (time.perf_counter() - start)

    plant, rng = controller.design.plant, random.Random(0)
    x = plant.states.extent.mean(axis=0)
    for t in range(steps):
        w = [max(-3, min(3, rng.gauss())) for _ in x]
        x = plant.A @ x + plant.B @ controller.step(x).u + w
        if t == steps // 100:
            used["early_mb"] = peak_mb()
    print(json.dumps(used | {"late_mb": peak_mb()}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
