"""A checksummed tree of numbers and text in an HDF5 file, read with care.

Contents map paths to values. "a/b" is a dataset, and "a@b" is the attribute b of the group a.
"""

import hashlib
import io
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from online.design.limits import MAX_ARTIFACT_BYTES, MAX_ARTIFACT_OBJECTS
from online.errors import ArtifactError
from online.storage.files import PathLike

Contents = dict[str, Any]

FORMAT = "dad-mpc"
FORMAT_VERSION = 3  # the newest

_LAYOUT = ("v108", "v108")  # HDF5 1.8: read by every tool, and the first to checksum its own structure
_HEAP = b"GCOL\x01"  # starts the one structure that it does not checksum, where `format` is kept
_AGAIN = "Copy it again, or rebuild it with `dadmpc sets`."


def checksum(contents: Contents) -> str:
    """SHA-256 over every path with the shape and bytes of its value."""
    digest = hashlib.sha256()
    for path in sorted(contents):
        value = contents[path]
        if isinstance(value, str):
            kind, data = "text", value.encode()
        else:
            array = np.asarray(value, dtype="<f8")
            kind, data = ",".join(map(str, array.shape)), array.tobytes()
        digest.update(f"{path}\n{kind}\n{len(data)}\n".encode() + data)
    return digest.hexdigest()


def pack(contents: Contents, version: int = 1) -> bytes:
    """The bytes of an artifact. An array that stands at several paths is stored once."""
    contents = contents | {"@format": FORMAT, "@format_version": version}
    buffer = io.BytesIO()
    stored: dict[int, h5py.Dataset] = {}
    with h5py.File(buffer, "w", libver=_LAYOUT) as file:
        for path, value in (contents | {"@checksum": checksum(contents)}).items():
            plain = np.bytes_(value.encode()) if isinstance(value, str) and path != "@format" else value
            if "@" in path:
                group, name = path.split("@")
                file.require_group(group or "/").attrs[name] = plain
            elif isinstance(value, np.ndarray) and id(value) in stored:
                group, _, name = path.rpartition("/")  # a group that HDF5 made itself would hold the time
                file.require_group(group or "/")[name] = stored[id(value)]
            else:
                stored[id(value)] = file.create_dataset(path, data=plain, track_times=False)
    if buffer.getbuffer().nbytes > MAX_ARTIFACT_BYTES:
        raise ArtifactError(f"The artifact would pass {MAX_ARTIFACT_BYTES >> 20} MiB. Use a shorter log.")
    return buffer.getvalue()


def unpack(path: PathLike) -> Contents:
    """The checked contents of an artifact."""
    data = _read_bytes(Path(path))
    try:
        _check_heaps(data)
        with h5py.File(io.BytesIO(data), "r") as file:
            _check_format(file)
            contents = _Reader().read(file)
    except ArtifactError:
        raise
    except Exception as error:  # h5py raises many kinds for a damaged file
        if Path(path).suffix.lower() == ".toml":
            raise ArtifactError(f"it is a problem file. `dadmpc sets {path}` builds its artifact.") from error
        raise ArtifactError(f"it is cut short, damaged or not an HDF5 file. {_AGAIN}") from error
    if str(contents.pop("@checksum", None)) != checksum(contents):
        raise ArtifactError(f"its checksum does not match, so it was damaged or edited. {_AGAIN}")
    return contents


def _read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise ArtifactError("there is no such file. `dadmpc sets PROBLEM.toml -o FILE` writes one.")
        if path.stat().st_size > MAX_ARTIFACT_BYTES:
            raise ArtifactError(f"it is larger than the limit of {MAX_ARTIFACT_BYTES >> 20} MiB. {_AGAIN}")
        return path.read_bytes()
    except OSError as error:
        raise ArtifactError(f"cannot read it ({error.strerror}). Check its permissions.") from error


def _check_heaps(data: bytes) -> None:
    """Refuse a global heap whose objects do not tile it: HDF5 can loop for ever on one."""

    def number(at: int, size: int) -> int:
        return int.from_bytes(data[at : at + size], "little")

    start = data.find(_HEAP)
    if start >= 0:
        end, at = min(start + number(start + 8, 8), len(data)), start + 16
        while end - at >= 16:
            size = number(at + 8, 8)
            size = 16 + -(-size // 8) * 8 if number(at, 2) else size  # object 0 is the free space
            if not 16 <= size <= end - at:
                raise ValueError("broken global heap")
            at += size


def _check_format(file: h5py.File) -> None:
    name, version = (
        _Reader().attribute(file, key) if key in file.attrs else None for key in ("format", "format_version")
    )
    if not isinstance(name, str) or name != FORMAT or not isinstance(version, np.integer):
        raise ArtifactError("it is not a dad-mpc artifact. Name a file that `dadmpc sets` wrote.")
    if version > FORMAT_VERSION:
        raise ArtifactError(
            f"it has format version {version}, and this release reads up to version {FORMAT_VERSION}. "
            "Upgrade dad-mpc on this machine."
        )


class _Reader:
    """Reads a file's own plain data, checking each size before it allocates."""

    def __init__(self) -> None:
        self._bytes = self._objects = 0
        self._seen: dict[Any, Any] = {}

    def read(self, group: h5py.Group, prefix: str = "") -> Contents:
        contents = {f"{prefix[:-1]}@{name}": self.attribute(group, name) for name in group.attrs}
        for name in group:
            self._count(0)
            if not isinstance(group.get(name, getlink=True), h5py.HardLink):
                raise ArtifactError(f"/{prefix}{name} is a link to elsewhere, which is refused. {_AGAIN}")
            item = group[name]
            if isinstance(item, h5py.Group):
                contents |= self.read(item, f"{prefix}{name}/")
            else:
                contents[prefix + name] = self._dataset(item)
        return contents

    def attribute(self, group: h5py.Group, name: str) -> Any:
        attribute = group.attrs.get_id(name)
        is_text = h5py.check_string_dtype(attribute.dtype) is not None and attribute.shape == ()
        if not is_text and attribute.dtype.kind not in "fiu":
            raise ValueError("not plain data")
        self._count(attribute.get_storage_size())
        return _value(group.attrs[name])

    def _dataset(self, dataset: h5py.Dataset) -> Any:
        if dataset.external or dataset.is_virtual:
            raise ArtifactError(f"{dataset.name} keeps its data in another file, which is refused. {_AGAIN}")
        if dataset.id not in self._seen:
            self._count(max(dataset.dtype.itemsize, 8) * dataset.size)
            if dataset.chunks or not (
                dataset.dtype.kind in "fiu" or (dataset.dtype.kind, dataset.shape) == ("S", ())
            ):
                raise ArtifactError(f"{dataset.name} is compressed or is not plain data. {_AGAIN}")
            self._seen[dataset.id] = _value(dataset[()])
        return self._seen[dataset.id]

    def _count(self, size: int) -> None:
        self._bytes += size
        self._objects += 1
        if self._bytes > MAX_ARTIFACT_BYTES or self._objects > MAX_ARTIFACT_OBJECTS:
            limits = f"{MAX_ARTIFACT_BYTES >> 20} MiB and {MAX_ARTIFACT_OBJECTS} objects"
            raise ArtifactError(f"its contents pass the limits of {limits}. {_AGAIN}")


def _value(raw: Any) -> Any:
    if isinstance(raw, bytes):
        return raw.decode()
    return raw.astype(float, copy=False) if isinstance(raw, np.ndarray) else raw
