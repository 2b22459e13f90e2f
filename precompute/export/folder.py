"""The files of an export, and writing them without losing any of the user's."""

import hashlib
import re
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path

import numpy as np

from online.design import Design
from online.design.plant import Array, Plant
from online.design.scales import input_scale, middle, state_scale
from online.guarantee.chain import Chain
from online.policy.gains import has_free_gains
from online.policy.prediction import Prediction
from online.storage.artifact import fingerprint
from online.storage.files import PathLike, write_atomically
from precompute.export.estimate import add_estimate
from precompute.export.guarantee import add_account, add_disturbance, add_limits, add_model
from precompute.export.margins import add_margins
from precompute.export.memory import Memory, memory_needed
from precompute.export.names import check_prefix, identifiers, plain, prefixed
from precompute.export.nearest import add_problems
from precompute.export.program import add_program
from precompute.export.supervisor import add_supervisor
from precompute.export.tables import ExportError, Tables, literal
from precompute.export.targets import add_targets

_SEAL = re.compile(r"(?:/\*|#) Written by dadmpc export, which replaces it only while unchanged: (\w+).*\n")
# What the header shows. The other sizes stand with the tables.
_PUBLIC = {
    "MEASURED": "states that are measured",
    "INPUTS": "inputs",
    "KNOWN": "known signals",
    "HORIZON": "rows of a forecast that the policy uses; of the reference, one more",
    "FORESIGHT": "rows of lower and upper that a step uses",
}
_CAPS = {
    "MAX_ITERATIONS": "The solver's passes in one step. The guarantee holds with any number, even 0.",
    "SEARCH_ITERATIONS": "The passes of each search: for an input into an implicit set, or for the way back.",
}
_LAYOUT = "STATES COLUMNS_1 PLAN PROMISES BIASED DENOMINATOR"  # as it identified version 1 of the state
_WORK = "OBSERVED COLUMNS TUBE "
_WORK += "SINGLE ROWS PLAN_ROWS VARIABLES CAPACITY TRACKED PROXIMAL RECOVERED VALUES UNKNOWNS SHORT_BANDS"


@dataclass(frozen=True)
class Export:
    """The text of each file, and what the controller needs."""

    files: dict[str, str]
    memory: Memory
    had_free_gains: bool  # the C has fixed ones, so its inputs differ from the Python controller's

    def write(self, folder: PathLike) -> None:
        """Write every file, or none if one is there that an export did not leave as it is."""
        folder = Path(folder)
        if taken := [name for name in self.files if not _replaceable(folder / name)]:
            raise ExportError(
                f"{folder}: {', '.join(taken)} would be lost, being your own or changed since the export. "
                "Move what you want to keep, or name another folder."
            )
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in self.files.items():
            write_atomically(folder / name, text.encode())


def export(design: Design, name: str = "dad", single: bool = False) -> Export:
    """The controller in C, with `name` before every name. With `single`, the policy computes in float."""
    check_prefix(name)
    if design.sets and not design.sets.certificates:
        raise ExportError("its sets carry no certificate. Build it again with `dadmpc sets`.")
    tables = design_tables(design, single)
    sources = resources.files(__package__).joinpath("c").iterdir()
    files = {source.name: source.read_text(encoding="ascii") for source in sources}
    private = set(tables.sizes) - {*_PUBLIC, *_CAPS, *_LAYOUT.split(), *_WORK.split()}
    files["dad_tables.h"] = f"/* The design's tables. */\n\n{_macros(tables, sorted(private))}{tables.text()}"
    files = {prefixed(path, name): prefixed(text, name) for path, text in files.items()}
    files[f"{name}_design.h"] = _header(design, tables, name)
    sealed = {path: _sealed(path, files[path]) for path in sorted(files)}
    return Export(sealed, memory_needed(tables), has_free_gains(design))


def design_tables(design: Design, single: bool) -> Tables:
    design = replace(design, settings=replace(design.settings, gains="fixed"))
    tables, chain = Tables(single), Chain(design)
    tables.size(SINGLE=single)
    add_account(tables, design)
    add_model(tables, design)
    add_limits(tables, design, chain)
    add_disturbance(tables, design, add_estimate(tables, design))
    grips = add_targets(tables, design, chain)
    prediction = Prediction(replace(design, plant=chain.plant))
    add_margins(tables, design, prediction, add_program(tables, design, chain, prediction, grips))
    add_problems(tables, chain)
    add_supervisor(tables, design)
    return tables


def _header(design: Design, tables: Tables, name: str) -> str:
    plant, prefix = design.plant, name.upper()
    layout = [tables.sizes[key] for key in _LAYOUT.split()]
    identity = hashlib.sha256(repr((fingerprint(design), design.settings.rates(), layout)).encode())
    text = "#ifndef DAD_DESIGN_H\n#define DAD_DESIGN_H\n\n"
    text += "".join(f"#define DAD_{key} {tables.sizes[key]} /* {what} */\n" for key, what in _PUBLIC.items())
    for key, what in _CAPS.items():
        text += f"\n/* {what} */\n#ifndef DAD_{key}\n{_macros(tables, [key])}#endif\n"
    text += (
        "\n/* For the controller's own use. Saved state is taken only by code with the same DAD_DESIGN. */\n"
    )
    text += f"#define DAD_DESIGN 0x{identity.hexdigest()[:16]}u\n"
    text += _macros(tables, [*_LAYOUT.split(), *_WORK.split()])
    text += f"#define DAD_EXAMPLE_X {literal(example_state(plant))}\n"
    text += f"#define DAD_EXAMPLE_KNOWN {literal(middle(plant.known)) if plant.known.size else '{0}'}\n"
    text = f'/* The sizes of the design "{plain(design.name)}". */\n{prefixed(text, name)}'

    measured = plant.states.names[: plant.measured]
    text += f'#define {prefix}_LINE "{", ".join(map(plain, measured + plant.known.names))}"\n'
    text += "\n/* Where each signal stands in x, in u, and in a row of the known signals. */\n"
    for group, names in [("STATE", measured), ("INPUT", plant.inputs.names), ("KNOWN", plant.known.names)]:
        for place, word in enumerate(identifiers(names)):
            text += f"#define {prefix}_AT_{group}_{word} {place} /* {plain(names[place])} */\n"
    return text + "\n#endif\n"


def example_state(plant: Plant) -> Array:
    """A state at which the plant can rest, near the middle of X, or a little inside a lone bound."""
    X, U, n = plant.states, plant.inputs, len(plant.A)
    unit, finite = np.r_[state_scale(plant), input_scale(plant)], np.isfinite(X.extent)
    wanted = np.r_[middle(X) + finite.T @ [0.2, -0.2] * unit[:n], middle(U)]
    drift = (plant.predict(wanted[:n], wanted[n:], middle(plant.known)) - wanted[:n]) / unit[:n]
    balance = np.hstack([plant.A - np.eye(n), plant.B]) * unit / unit[:n, None]
    weights = np.r_[np.where(finite.any(axis=0), 1e-3, 1e-8), np.full(U.size, 1e-6)]
    move = np.linalg.lstsq(np.vstack([balance, np.diag(weights)]), np.pad(-drift, (0, len(unit))))[0]
    return np.array([float(f"{value:.6g}") for value in (wanted + unit * move.round(9))[: plant.measured]])


def _macros(tables: Tables, keys: list[str]) -> str:
    return "".join(f"#define DAD_{key} {tables.sizes[key]}\n" for key in keys)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _sealed(name: str, text: str) -> str:
    line = f"Written by dadmpc export, which replaces it only while unchanged: {_digest(text)}"
    return f"# {line}\n{text}" if name == "Makefile" else f"/* {line} */\n{text}"


def _replaceable(path: Path) -> bool:
    if not path.is_file():
        return not path.exists() and not path.is_symlink()
    text = path.read_text(encoding="ascii", errors="replace")
    seal = _SEAL.match(text)
    return seal is not None and seal[1] == _digest(text[seal.end() :])
