"""The shape that docs/architecture.md describes: no import cycles, and a true list of the trusted files."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("online", "precompute")
    for path in (ROOT / package).rglob("*.py")
}


def imported(path):
    """The project's modules that a file imports anywhere, for types alone too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in SOURCES)
        elif isinstance(node, ast.ImportFrom) and node.module in SOURCES:
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in SOURCES else node.module for name in names)


IMPORTS = {name: set(imported(path)) for name, path in SOURCES.items()}


def folder(name):
    return ".".join(name.split(".")[:2])


def test_no_modules_import_each_other():
    graph = {name: others - {name} for name, others in IMPORTS.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(SOURCES)


@pytest.mark.parametrize(
    ("lower", "higher"),
    [
        ("online.design", ("online.guarantee", "online.policy", "online.storage")),
        ("online.guarantee", ("online.policy", "online.storage", "online.controller", "online.arguments")),
        ("online.policy", ("online.storage", "online.controller")),
        ("precompute.sets", ("precompute.problem",)),
    ],
)
def test_a_folder_does_not_import_those_that_use_it(lower, higher):
    used = {folder(other) for name, others in IMPORTS.items() if folder(name) == lower for other in others}
    assert used
    assert not used & set(higher)


def test_the_trusted_files_are_listed_with_their_sizes():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    listed = {}
    for place, files in re.findall(
        r"^\| `([\w/]+/)` \|[^|]*\| ((?:`[\w./]+` \d+,? )+)\|", text, re.MULTILINE
    ):
        listed |= {ROOT / place / name: int(lines) for name, lines in re.findall(r"`([\w./]+)` (\d+)", files)}
    assert set((ROOT / "online" / "guarantee").glob("[!_]*.py")) <= listed.keys()
    sizes = {path: len(path.read_text(encoding="utf-8").splitlines()) for path in listed}
    assert listed == pytest.approx(sizes, rel=0.1, abs=5)
