"""Named sizes and constant arrays, and their text in C."""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from online.design.plant import Array
from online.errors import DadMpcError

_STRUCTS = {"dad_target": 12, "dad_shape": 6, "dad_credit": 16}  # bytes
_NOISE = 1e-14  # of a band's largest entry: what rounding left where a zero belongs
_RECENT = 1 << 16  # bytes of the pool that are searched for a band's entries


class ExportError(DadMpcError):
    """A design cannot be written as C, or not to that place."""


class Tables:
    """Collects `sizes`, which become macros, and arrays. The type "dad_real" is the policy's."""

    def __init__(self, single: bool) -> None:
        self.single = single
        self.real: np.dtype[Any] = np.dtype(np.float32 if single else np.float64)
        self.sizes: dict[str, int] = {"SHORT_BANDS": 1}
        self._bytes = 0  # of all arrays but the bands
        self._bands = 0
        self._lines: list[str] = []
        self._pools = {"dad_real": bytearray(), "double": bytearray()}

    @property
    def bytes(self) -> int:
        return self._bytes + self._bands * (4 if self.sizes["SHORT_BANDS"] else 8)

    def size(self, **sizes: Any) -> None:
        self.sizes |= {name: int(value) for name, value in sizes.items()}

    def section(self, title: str) -> None:
        self._lines += ["", f"/* {title} */"]

    def exact(self, **arrays: ArrayLike) -> None:
        self.add("double", arrays)

    def reals(self, **arrays: ArrayLike) -> None:
        self.add("dad_real", arrays)

    def indices(self, **arrays: ArrayLike) -> None:
        most = max(np.abs(values).max(initial=0) for values in arrays.values())
        self.add("int8_t" if most < 2**7 else "int16_t" if most < 2**15 else "int32_t", arrays)

    def structs(self, kind: str, **arrays: ArrayLike) -> None:
        """The last axis of each array holds the fields."""
        for name, values in arrays.items():
            array = _filled(np.array(values, np.int64))
            self._bytes += _STRUCTS[kind] * (array.size // array.shape[-1])
            self._declare(kind, name, array.shape[:-1], array)

    def bands(self, kind: str = "dad_real", /, **matrices: Iterable[Array]) -> None:
        """Each row as a `dad_band`, without the zeros at its ends. Rows share entries where they can."""
        for name, matrix in matrices.items():
            bands = np.array([self._band(row, kind) for row in matrix] or [(0, 0, 0)])
            self.sizes["SHORT_BANDS"] &= int((bands < [2**8, 2**8, 2**16]).all())
            self._bands += len(bands)
            self._declare("dad_band", name, (len(bands),), bands)

    def text(self) -> str:
        """The arrays. None can be added afterwards."""
        self.section("The entries of all bands")
        self.reals(pool=np.frombuffer(self._pools["dad_real"], self.real))
        self.exact(exact_pool=np.frombuffer(self._pools["double"]))
        return "\n".join(self._lines) + "\n"

    def _band(self, row: Array, kind: str) -> tuple[int, int, int]:
        used = np.flatnonzero(np.abs(row) > _NOISE * np.abs(row).max(initial=0))
        if not len(used):
            return 0, 0, 0
        if used[-1] >= 2**16 - 1:
            raise ExportError("the policy's program is too large for C. Shorten the horizon.")
        pool, number = self._pools[kind], self.real if kind == "dad_real" else np.dtype(kind)
        entries, width = row[used[0] : used[-1] + 1].astype(number).tobytes(), number.itemsize
        at = pool.find(entries, max(len(pool) - _RECENT, 0))
        if at < 0 or at % width:
            at = len(pool)
            pool += entries
        return used[0], len(entries) // width, at // width

    def add(self, kind: str, arrays: dict[str, ArrayLike]) -> None:
        for name, values in arrays.items():
            with np.errstate(over="ignore"):
                array = _filled(
                    np.array(values).astype(self.real if kind == "dad_real" else kind.removesuffix("_t"))
                )
            if np.isnan(array).any() or (np.isinf(array) & np.isfinite(_filled(np.array(values)))).any():
                remedy = "Leave out --float, or use" if self.single else "Use"
                raise ExportError(
                    f"the table `{name}` is out of range. {remedy} units that suit the signals."
                )
            self._bytes += array.nbytes
            self._declare(kind, name, array.shape, array)

    def _declare(self, kind: str, name: str, shape: tuple[int, ...], array: np.ndarray) -> None:
        line = f"static const {kind} dad_{name}{''.join(f'[{size}]' for size in shape)} = {literal(array)};"
        self._lines += textwrap.wrap(line, 120, subsequent_indent="    ", break_on_hyphens=False)


def literal(array: np.ndarray) -> str:
    """An initialiser that reads back to the same bits."""
    if array.ndim:
        return "{" + ", ".join(literal(part) for part in array) + "}"
    value = array[()]
    if np.isinf(value):
        return "HUGE_VAL" if value > 0 else "-HUGE_VAL"
    if value == 0:
        return "0"
    return str(value) + "f" * (array.dtype == np.float32)


def _filled(array: np.ndarray) -> np.ndarray:
    """C has no empty arrays, so an empty axis gets one entry, which is never read."""
    return array if array.size else np.zeros([max(size, 1) for size in array.shape], array.dtype)
