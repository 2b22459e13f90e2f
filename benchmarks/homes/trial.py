"""One home from its log to its closed loops, by the commands that its owner would type."""

import hashlib
import subprocess
import sysconfig
import tomllib
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.homes import loop
from benchmarks.homes.cases import Case, Period
from benchmarks.homes.faults import FITTED, made_wrong, without_sets
from benchmarks.homes.lines import Child, RunError
from benchmarks.homes.piped import Piped
from benchmarks.homes.plant import A_DAY, SAMPLE

_SCRIPTS = Path(sysconfig.get_path("scripts"))


class Score(NamedTuple):
    outside: float  # the share of the time, judged on the true temperature in each part of a sample
    bill: float
    lowest: float
    highest: float
    trusted: float  # the share of the steps
    handover: float | None  # hours until the model was first set aside


def score(rows: list[loop.Row]) -> Score:
    trusted = np.array([row.get("trusted", 1) for row in rows])
    return Score(
        outside=float(np.mean([row["out of band"] for row in rows])),
        bill=sum(row["kWh"] * row["tariff"] for row in rows),
        lowest=min(row["lowest"] for row in rows),
        highest=max(row["highest"] for row in rows),
        trusted=float(trusted.mean()),
        handover=None if trusted.all() else int(trusted.argmin()) * SAMPLE / 3600,
    )


class Trial:
    """A case and the folder of its files. `days` shortens the scored period."""

    def __init__(self, case: Case, folder: Path, ochre: Path, days: int | None = None) -> None:
        self.case, self.folder, self._ochre = case, folder, ochre
        self.period = case.scored._replace(days=min(days or case.scored.days, case.scored.days))
        self._log, self._fitted = folder / "log.csv", folder / f"{FITTED}.toml"

    def baselines(self) -> tuple[Score, Score | None]:
        """The scores of the home's own controller, and of the rule by hand if it has one."""
        case = self.case
        own = score(self._cached("own", self.period, loop.own(case)))
        return own, score(self._cached("by-hand", self.period, loop.by_hand(case))) if case.shift else None

    def log(self) -> None:
        case = self.case
        rows = self._cached("logged", case.logged, (loop.probed if case.probe else loop.own)(case))
        loop.write(self._log, rows, ["Time", case.state, *case.inputs, *case.known])

    def fit(self, keep: bool) -> None:
        self.log()
        if not (keep and self._fitted.exists()):
            self._fitted.unlink(missing_ok=True)
            self._dadmpc("fit", self._fitted, self._log, *self.case.fit_words(), "-o", self._fitted)

    def build(self, model: str) -> bool:
        """Write the artifact of the fitted model, or of a wrong one. Returns whether it is certified."""
        path = self.folder / f"{model}.toml"
        if model != FITTED:
            path.write_text(made_wrong(self._fitted.read_text("utf-8"), model), "utf-8")
        try:
            self._dadmpc("sets", path, path)
        except RunError:
            if model == FITTED:
                raise
            path.with_suffix(".sets.txt").replace(path.with_suffix(".refused.txt"))
            path.write_text(without_sets(path.read_text("utf-8")), "utf-8")
            self._dadmpc("sets", path, path)
        return tomllib.loads(path.read_text("utf-8")).get("sets", {}).get("method") != "none"

    def control(self, model: str) -> Score:
        path = self.folder / f"{model}.toml"
        path.with_suffix(".csv").unlink(missing_ok=True)
        command = [_SCRIPTS / "dadmpc-online", "run", path.with_suffix(".h5")]
        with (
            closing(Child("dadmpc-online", command)) as child,
            path.with_suffix(".jsonl").open("w", encoding="utf-8") as answers,
        ):
            piped = Piped(self.case, child, tomllib.loads(path.read_text("utf-8")), answers)
            rows = loop.run(self.case, self.period, piped, self._ochre)
        loop.write(path.with_suffix(".csv"), rows)
        return score(rows)

    def _cached(self, name: str, period: Period, control: loop.Control) -> list[loop.Row]:
        """A run that dad-mpc has no part in. It is made again only if the case or a simulator changes."""
        path, stamp, count = self.folder / f"{name}.csv", self.folder / f".{name}", period.days * A_DAY
        modules = ["loop", "plant", *(["dwelling", "ochre_server"] if self.case.needs_ochre else ["water"])]
        sources = b"".join(Path(__file__).with_name(f"{module}.py").read_bytes() for module in modules)
        digest = hashlib.sha256(sources + repr(self.case).encode()).hexdigest()
        if not (
            path.exists() and stamp.exists() and stamp.read_text() == digest and len(loop.read(path)) >= count
        ):
            self.folder.mkdir(parents=True, exist_ok=True)
            loop.write(path, loop.run(self.case, period, control, self._ochre))
            stamp.write_text(digest)
        return loop.read(path)[:count]

    def _dadmpc(self, command: str, problem: Path, *words: str | Path) -> None:
        """What the command says is kept beside the problem file."""
        said = problem.with_suffix(f".{command}.txt")
        with said.open("wb") as file:
            status = subprocess.call([_SCRIPTS / "dadmpc", command, *words], stdout=file, stderr=file)
        if status:
            raise RunError(f"`dadmpc {command}` ended with status {status}. See {said}.")
