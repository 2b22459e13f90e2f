import errno
import os
import shutil
import subprocess
import sys
import time
from dataclasses import fields, is_dataclass, replace

import h5py
import numpy as np
import pytest

from online import ArtifactError, Controller, DadMpcError
from online.design.limits import MAX_ARTIFACT_BYTES
from online.storage.artifact import load, save
from online.storage.container import pack
from precompute import build
from tests.online.support import EXAMPLES, START


def same(a, b):
    if is_dataclass(a):
        return all(same(getattr(a, field.name), getattr(b, field.name)) for field in fields(a))
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(same(a[key], b[key]) for key in a)
    if isinstance(a, tuple):
        return len(a) == len(b) and all(map(same, a, b))
    return np.array_equal(a, b)


@pytest.fixture
def copy(paper_artifact, tmp_path):
    return shutil.copy(paper_artifact, tmp_path / "copy.h5")


def test_a_design_comes_back_whole(paper_design, tmp_path):
    settings = paper_design.settings.override(eta=0.07, alpha_max=0.9, slack_weight=[1, 2])
    for design in (paper_design, replace(paper_design, name="Büro ☃", settings=settings, problem_text="")):
        save(design, tmp_path / "a.h5")
        assert same(design, load(tmp_path / "a.h5"))


def test_a_group_that_starts_with_a_shared_array_holds_no_time():
    contents = dict.fromkeys(["sets/0/H", "sets/1/H"], np.eye(2))
    first = pack(contents)
    time.sleep(1.1)  # HDF5 counts whole seconds
    assert pack(contents) == first


def test_the_same_inputs_give_the_same_bytes(paper_artifact, tmp_path):
    save(build(EXAMPLES / "paper.toml"), tmp_path / "again.h5")
    assert (tmp_path / "again.h5").read_bytes() == paper_artifact.read_bytes()


def test_the_promised_layout(paper_artifact):
    with h5py.File(paper_artifact) as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == ("dad-mpc", 1)
        for name in ["X_r", *(f"S_{k}" for k in range(1, 7))]:
            assert (file[f"sets/{name}/H"][()] @ START < file[f"sets/{name}/h"][()]).all()
        assert file["calibration/quantiles"].shape == (1000, 2)
        assert (np.diff(file["calibration/quantiles"], axis=0) >= 0).all()
        assert file["problem"][()].decode() == (EXAMPLES / "paper.toml").read_text(encoding="utf-8")


def test_no_flipped_bit_changes_a_design_silently(paper_design, paper_artifact, copy):
    data = paper_artifact.read_bytes()
    heap, rng = data.index(b"GCOL"), np.random.default_rng(0)
    refused = 0
    for bit in [*rng.integers(8 * len(data), size=50), *range(8 * heap + 64, 8 * heap + 448, 5)]:
        copy.write_bytes(data[: bit // 8] + bytes([data[bit // 8] ^ 1 << bit % 8]) + data[bit // 8 + 1 :])
        try:
            assert same(load(copy), paper_design)
        except ArtifactError:
            refused += 1
    assert refused > 60


@pytest.mark.parametrize("keep", [0, 7, 600, 0.5, -1])
def test_a_truncated_file_is_refused(copy, keep):
    data = copy.read_bytes()
    copy.write_bytes(data[: len(data) // 2 if keep == 0.5 else keep])
    with pytest.raises(ArtifactError, match=r"copy\.h5: .*Copy it again"):
        load(copy)


def grow(file):
    file["sets/S_1/h"][0] *= 1.01


def vast(file):
    file.create_dataset("vast", shape=(10**6, 10**6), dtype=float, chunks=(10, 10))


def stored_elsewhere(file):
    file.create_dataset("raw", shape=(4,), dtype=float, external=[(file.filename + ".raw", 0, 32)])


def virtual(file):
    layout = h5py.VirtualLayout((4,), float)
    layout[:] = h5py.VirtualSource(file.filename + ".other", "a", (4,))
    file.create_virtual_dataset("virtual", layout)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (grow, "checksum"),
        (lambda file: file["controller"].attrs.modify("alpha", 0.5), "checksum"),
        (lambda file: file.pop("calibration"), "checksum"),
        (lambda file: file.attrs.pop("checksum"), "checksum"),
        (lambda file: file.attrs.modify("format_version", 7), "version 7, .* version 3"),
        (lambda file: file.attrs.modify("format", "other"), "not a dad-mpc artifact"),
        (lambda file: file.attrs.clear(), "not a dad-mpc artifact"),
        (lambda file: file.update(link=h5py.ExternalLink("other.h5", "/")), "link"),
        (lambda file: file["sets"].update(loop=file["sets"]), "Copy it again"),
        (vast, "limits"),
        (stored_elsewhere, "another file"),
        (virtual, "another file"),
    ],
)
def test_an_edited_file_is_refused(copy, edit, words):
    with h5py.File(copy, "r+") as file:
        edit(file)
    with pytest.raises(ArtifactError, match=words):
        Controller.from_file(copy)


def test_what_is_not_an_artifact_is_refused(tmp_path, copy):
    os.truncate(copy, MAX_ARTIFACT_BYTES + 1)
    for path, words in [
        (tmp_path, "no such file"),
        (EXAMPLES / "paper.csv", "not an HDF5"),
        (EXAMPLES / "paper.toml", "a problem file"),
        (copy, "limit"),
    ]:
        with pytest.raises(ArtifactError, match=words):
            load(path)


def test_a_full_disk_leaves_the_earlier_artifact(paper_design, copy, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = copy.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(DadMpcError, match="No space left"):
        save(replace(paper_design, name="new"), copy)
    assert copy.read_bytes() == before
    assert list(copy.parent.iterdir()) == [copy]


def test_uncertified_sets_are_neither_stored_nor_run(paper_design, tmp_path):
    design = replace(paper_design, sets=replace(paper_design.sets, certificates=()))
    with pytest.raises(DadMpcError, match="no certificate"):
        save(design, tmp_path / "a.h5")
    with pytest.raises(DadMpcError, match="no certificate"):
        Controller(design)


def test_online_imports_nothing_from_the_workstation():
    check = "import sys, online.cli; sys.exit(bool({'precompute', 'scipy', 'cvxpy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0
