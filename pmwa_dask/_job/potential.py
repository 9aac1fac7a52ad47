"""A potential given site by site: an array, or a file as people save them."""

from __future__ import annotations

import csv
import functools
import gzip
import hashlib
import io
import math
import os
import tokenize
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from pmwa_dask._errors import RunError
from pmwa_dask._input.text import clipped, decoded, read_at_most
from pmwa_dask._job.potential_readings import fits, shown, values_in
from pmwa_dask._ndarrays import Reals

BYTES_PER_SITE = 256  # of text: room for a line of coordinates and a value, in UTF-16
BYTES_OF_HEADER = 2**20
MOST_UNPACKED_BYTES = 2**28  # of text from gzip, whose size on disk says nothing


def mapped(file: Path, shape: tuple[int, ...]) -> Reals:
    return np.memmap(file, "<f8", "r", shape=shape)


class Potential(str):
    """Reads as the path of its file, and carries the values, so that a job never reads the file again."""

    shape: tuple[int, ...]  # cells along each axis, and then the sites of a cell
    digest: str
    mean_size: float
    span: tuple[float, float]
    file: Path | None = None  # in a store, once the values lie there in place of memory
    doubt = ""  # a warning, if its file may have been meant another way

    def __new__(cls, name: str, values: Reals) -> Potential:
        potential = super().__new__(cls, name)
        values = potential.values = (
            values if isinstance(values, np.memmap) else np.ascontiguousarray(values, "<f8") + 0.0
        )
        values.flags.writeable, potential.shape = False, values.shape
        potential.digest, potential.span = (
            hashlib.sha256(values.data).hexdigest(),
            (float(values.min()), float(values.max())),
        )
        parts = np.array_split(values.reshape(-1), 1 + values.size // 2**20)
        potential.mean_size = sum(float(np.abs(part).sum()) for part in parts) / values.size
        return potential

    @functools.cached_property
    def values(self) -> Reals:
        assert self.file is not None
        try:
            return mapped(self.file, self.shape)
        except (OSError, ValueError):
            raise RunError(
                f"{self.file}: a worker cannot see the store; put it on a file system that all share"
            ) from None

    def move_to(self, file: Path) -> None:
        """Take the values from that file from now on. A process then holds only the pages that it reads."""
        self.file, self.values = file, mapped(file, self.shape)

    def __eq__(self, other: object) -> bool:
        return self.digest == other.digest if isinstance(other, Potential) else str(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.digest)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.file is None or not self.file.exists():
            return Potential, (str(self), np.asarray(self.values))
        return _bare, (str(self),), {key: v for key, v in vars(self).items() if key != "values"}

    def __deepcopy__(self, memo: object) -> Potential:
        return self


def _bare(name: str) -> Potential:
    return str.__new__(Potential, name)


def _check_form(dtype: np.dtype[Any], given: tuple[int, ...], shape: tuple[int, ...]) -> None:
    if dtype.kind not in "iuf" or not given:
        raise ValueError("expected the path of a file, or an array of real numbers")
    if min(given) < 0 or not fits(given, shape):
        turned = "; it fits if transposed" * fits(given[::-1], shape)
        raise ValueError(
            f"its shape is {clipped(shown(given))}, and the lattice takes {shown(shape)}: a value for each site{turned}"
        )


def _from_npy(file: io.BufferedIOBase, shape: tuple[int, ...]) -> Any:
    """What its header claims is checked first, and no memory is taken for values that are not there."""
    npy, start = np.lib.format, io.BytesIO(read_at_most(file, 2**14))
    read_header = npy.read_array_header_1_0 if npy.read_magic(start) == (1, 0) else npy.read_array_header_2_0
    try:
        given, fortran, dtype = read_header(start)
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError, tokenize.TokenError):
        raise ValueError("its header is damaged; save it again with numpy.save") from None
    if dtype.hasobject:
        raise ValueError("it holds pickled objects; save an array of real numbers")
    _check_form(dtype, given, shape)
    wanted, first = math.prod(given) * dtype.itemsize, start.read()
    if len(raw := first[:wanted] + read_at_most(file, wanted - len(first))) < wanted:
        raise ValueError(f"it is cut short: {shown(given)} values take {wanted:,} bytes, and it has {len(raw):,}")
    file.read(1)  # gzip checks its sum at the end
    return np.frombuffer(raw, dtype).reshape(given, order="F" if fortran else "C")


def _from_text(file: io.BufferedIOBase, shape: tuple[int, ...]) -> tuple[Reals, str]:
    most, cure = BYTES_OF_HEADER + BYTES_PER_SITE * math.prod(shape), "check lattice.size, or save it as .npy"
    if isinstance(file, gzip.GzipFile) and most > MOST_UNPACKED_BYTES:
        most, cure = MOST_UNPACKED_BYTES, "unpack it, or save it as .npy"
    if len(raw := read_at_most(file, most + 1)) > most:
        raise ValueError(f"too large: for a lattice of {shown(shape)} it takes at most {most:,} bytes of text; {cure}")
    if raw.startswith((b"PK\x03", b"BZh", b"\xfd7zXZ", b"\x89HDF", b"\xd0\xcf\x11", b"MATLAB ", b"\x1f\x8b")):
        raise ValueError("this is an archive or a workbook; save one array as .npy or as text, plain or with gzip")
    return values_in(decoded(raw), shape)


def _from_file(path: Path, shape: tuple[int, ...]) -> tuple[Any, str]:
    try:
        with open(path, "rb") as plain:
            file = gzip.GzipFile(fileobj=plain) if plain.peek(2).startswith(b"\x1f\x8b") else plain
            return (_from_npy(file, shape), "") if file.peek(6).startswith(b"\x93NUMPY") else _from_text(file, shape)
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror or error}") from None
    except (EOFError, zlib.error, csv.Error) as error:
        raise ValueError(f"cannot be read: {error}") from None


def as_potential(given: Any, shape: tuple[int, ...], names: tuple[Any, ...] = ()) -> Potential:
    """`shape` is the lattice's size and then the sites of a cell. Raises ValueError."""
    is_path = isinstance(given, str | os.PathLike)
    name = os.path.abspath(os.path.expanduser(given)) if is_path and not isinstance(given, Potential) else "an array"
    try:
        if isinstance(given, Potential):
            if given.shape == shape:
                return given
            name, values, doubt = str(given), np.asarray(given.values), given.doubt
        else:
            values, doubt = _from_file(Path(name), shape) if is_path else (np.asarray(given), "")
        _check_form(values.dtype, values.shape, shape)
        if not (np.abs(values) < 1e30).all():
            raise ValueError(f"value {np.argmin(np.abs(values) < 1e30) + 1} is not a finite number")
    except ValueError as error:
        raise ValueError(f"{clipped(name, 1000)}: {error}") from None
    potential = Potential(name, values.reshape(shape))
    potential.doubt = doubt
    return potential
