"""Fixtures for every test: the paper's example, built once."""

from pathlib import Path

import pytest

import precompute

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture(scope="session")
def paper_design():
    return precompute.build(EXAMPLES / "paper.toml")


@pytest.fixture(scope="session")
def paper_artifact(paper_design, tmp_path_factory):
    """The path of its artifact. Copy it before changing it."""
    path = tmp_path_factory.mktemp("artifact") / "paper.h5"
    precompute.save(paper_design, path)
    return path
