"""The module names of earlier releases, which keep importing. Each is the very module that took its place."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_FROM_THE_TOP = {
    "design": "limits plant scales settings",
    "guarantee": "admissible budget safeguard",
    "policy": "estimator projection recovery situation",
    "solvers": "nearest",
    "storage": "artifact container files state state_file",
    "commands": "cli describe protocol",
}
_OTHERS = {
    "guarantee.conditions": "breaches",
    "guarantee.judge": "guarantee.monitor",
    "guarantee.knowledge": "guarantee.estimate",
    "guarantee.nearest": "solvers.nearest",
    "guarantee.projection": "policy.projection",
    "guarantee.recovery": "policy.recovery",
    "guarantee.setback_explicit": "design.setback",
    "guarantee.setback_implicit": "guarantee.schedule",
    "guarantee.way_back": "policy.way_back",
    "policy.adviser": "policy.runner",
    "policy.program": "solvers.program",
}
_NAMES = {old: f"{new}.{old}" for new, names in _FROM_THE_TOP.items() for old in names.split()} | _OTHERS
MOVED = {f"online.{old}": f"online.{new}" for old, new in _NAMES.items()}


class Finder:
    """Finds and loads the old names, on first use."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def attribute(name: str) -> ModuleType:
    """`online.NAME`, for an old name that was not imported by itself."""
    if f"online.{name}" not in MOVED:
        raise AttributeError(f"module 'online' has no attribute {name!r}")
    return importlib.import_module(f"online.{name}")
