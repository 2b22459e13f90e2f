"""Where each part of a design stands in an artifact (docs/formats.md)."""

import json
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from online.design import Backup, Calibration, Cost, Design, Sets, Target, Thermostats
from online.design.limits import MAX_SETS, MAX_STATES
from online.design.plant import Plant, Region
from online.design.settings import Settings
from online.errors import ArtifactError, DadMpcError
from online.storage.container import Contents, checksum, pack, unpack
from online.storage.files import PathLike, write_atomically

_MODEL = ("A", "B", "E", "G", "c")
_REGIONS = ("states", "inputs", "known", "disturbance", "hard")
_REGION = ("lower", "upper", "H", "h", "extent")
_COST = ("Q", "R", "reference", "price")
_TARGET = ("H", "J", "h", "reach", "room")
_CALIBRATION = ("centre", "quantiles", "residuals", "known")

# All that version 1 holds, and a release that knows no later one understands.
_SETTINGS_1 = ("horizon", "alpha", "bound", "eta", "alpha_0", "alpha_low", "alpha_max", "slack_weight")
_COST_3 = ("state_price", "preferred", "efficiency", "price_level")  # what version 3 adds, with:
_LOOPS: dict[str, Any] = {"backup": Backup, "thermostats": Thermostats}


def save(design: Design, path: PathLike) -> None:
    """Write a design as an artifact. An earlier file is replaced only once the new one is whole."""
    if design.sets and not design.sets.certificates:
        raise ArtifactError(f"{path}: sets with no certificate are never stored. Build the design again.")
    write_atomically(path, pack(_contents(design), format_version(design)))


def load(path: PathLike) -> Design:
    """Read an artifact, refusing one that is damaged, foreign, too new or too large."""
    try:
        return _design(unpack(path))
    except DadMpcError as error:
        raise ArtifactError(f"{path}: {error}") from error
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ArtifactError(
            f"{path}: a part is missing or malformed ({error}). Rebuild it with `dadmpc sets`."
        ) from error


def format_version(design: Design) -> int:
    """The oldest version that can hold the design, so that targets in the field keep loading it."""
    if any(getattr(design.cost, name) is not None for name in _COST_3) or _loops_contents(design):
        return 3
    parts = design.plant, design.cost, design.calibration
    later = (
        any(_optional("", part) for part in parts if part)
        or any(key not in _SETTINGS_1 for key in _chosen(design.settings))
        or (design.sets and design.sets.setback)
    )
    return 2 if later else 1


def fingerprint(design: Design) -> str:
    """Identifies the plant and its sets, on which saved state depends. State files hold it: keep it fixed."""
    sets = {path: value for path, value in _sets_contents(design.sets).items() if "@" not in path}
    return checksum(_plant_contents(design.plant) | sets)


def model_fingerprint(plant: Plant) -> str:
    """Identifies what a prediction depends on. State files hold this too."""
    return checksum(_put("model", plant, ("A", "B", "E", "c")))


def _contents(design: Design) -> Contents:
    contents: Contents = {
        "name": design.name,
        "problem": design.problem_text,
        "@written_by": design.written_by,
    }
    contents |= _plant_contents(design.plant) | _sets_contents(design.sets) | _put("cost", design.cost, _COST)
    contents |= {f"controller@{key}": value for key, value in _chosen(design.settings).items()}
    contents |= {"controller/feedback": design.feedback} | _optional("cost", design.cost)
    if design.calibration:
        contents |= _put("calibration", design.calibration, _CALIBRATION)
        contents |= _optional("calibration", design.calibration)
        contents["calibration@outside"] = design.calibration.outside
    return contents | _loops_contents(design)


def _loops_contents(design: Design) -> Contents:
    parts = {group: asdict(part) for group in _LOOPS if (part := getattr(design, group))}
    return {f"{group}/{name}": value for group, part in parts.items() for name, value in part.items()}


def _chosen(settings: Settings) -> dict[str, Any]:
    """The settings to store. Those that came after version 1 are left out at their defaults."""
    unset = asdict(Settings()) | dict.fromkeys(_SETTINGS_1)
    return {key: value for key, value in asdict(settings).items() if value != unset[key]}


def _plant_contents(plant: Plant) -> Contents:
    contents = _put("model", plant, _MODEL) | {"model@measured": plant.measured} | _optional("model", plant)
    if plant.sample_time is not None:
        contents["model@sample_time"] = plant.sample_time
    for name in _REGIONS:
        region = getattr(plant, name)
        contents |= _put(name, region, _REGION) | {f"{name}/names": json.dumps(region.names)}
    return contents


def _sets_contents(sets: Sets | None) -> Contents:
    if sets is None:
        return {"sets@method": "none"}
    contents: Contents = {"sets@method": sets.method, "sets@count": sets.count}
    contents["sets@certificates"] = " ".join(sets.certificates)
    for level, target in enumerate(sets.targets):
        contents |= _put(_target_path(level), target, _TARGET)
    if sets.X_r is not None:
        contents |= {"sets/X_r/H": sets.X_r[0], "sets/X_r/h": sets.X_r[1]}
    contents |= {f"sets/setback/{name}": value for name, value in sets.setback.items()}
    return contents | {f"sets/witness/{name}": value for name, value in sets.witness.items()}


def _design(contents: Contents) -> Design:
    regions = [
        Region(tuple(json.loads(contents[f"{name}/names"])), *_take(contents, name, _REGION))
        for name in _REGIONS
    ]
    sample_time = contents.get("model@sample_time")
    plant = Plant(
        **dict(zip(_MODEL + _REGIONS, _take(contents, "model", _MODEL) + regions, strict=True)),
        measured=int(contents["model@measured"]),
        sample_time=None if sample_time is None else float(sample_time),
        **_take_optional(contents, "model", Plant),
    )
    if max(region.size for region in regions) > MAX_STATES or contents.get("sets@count", 0) > MAX_SETS:
        raise ArtifactError(f"it passes the limit of {MAX_STATES} signals of a kind or {MAX_SETS} sets.")
    calibration = None
    if "calibration@outside" in contents:
        centre, quantiles, residuals, known = _take(contents, "calibration", _CALIBRATION)
        outside = int(contents["calibration@outside"])
        optional = _take_optional(contents, "calibration", Calibration)
        calibration = Calibration(centre, quantiles, residuals, known, outside, **optional)
    return Design(
        name=contents["name"],
        plant=plant,
        cost=Cost(*_take(contents, "cost", _COST), **_take_optional(contents, "cost", Cost)),
        settings=Settings(**_below(contents, "controller@")),
        sets=_sets(contents),
        calibration=calibration,
        feedback=contents["controller/feedback"],
        problem_text=contents["problem"],
        written_by=contents["@written_by"],
        **{group: kind(**part) for group, kind in _LOOPS.items() if (part := _below(contents, f"{group}/"))},
    )


def _sets(contents: Contents) -> Sets | None:
    if contents["sets@method"] == "none":
        return None
    levels = range(contents["sets@count"] + 1)
    return Sets(
        method=contents["sets@method"],
        targets=tuple(Target(*_take(contents, _target_path(level), _TARGET)) for level in levels),
        X_r=(contents["sets/X_r/H"], contents["sets/X_r/h"]) if "sets/X_r/H" in contents else None,
        witness=_below(contents, "sets/witness/"),
        certificates=tuple(contents["sets@certificates"].split()),
        setback=_below(contents, "sets/setback/"),
    )


def _target_path(level: int) -> str:
    return f"sets/S_{level}" if level else "sets/C"


def _put(group: str, source: object, names: tuple[str, ...]) -> Contents:
    return {f"{group}/{name}": getattr(source, name) for name in names}


def _take(contents: Contents, group: str, names: tuple[str, ...]) -> list[Any]:
    return [contents[f"{group}/{name}"] for name in names]


def _optional_names(kind: Any) -> list[str]:
    return [field.name for field in fields(kind) if field.default is None and field.name != "sample_time"]


def _optional(group: str, source: object) -> Contents:
    """The fields that came after version 1, where they are set."""
    given = {name: getattr(source, name) for name in _optional_names(source)}
    return {f"{group}/{name}": value for name, value in given.items() if value is not None}


def _take_optional(contents: Contents, group: str, kind: type) -> dict[str, Any]:
    given = {
        name: contents[path] for name in _optional_names(kind) if (path := f"{group}/{name}") in contents
    }
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in given.items()}


def _below(contents: Contents, prefix: str) -> dict[str, Any]:
    return {path.removeprefix(prefix): value for path, value in contents.items() if path.startswith(prefix)}
