"""A potential given site by site: an array, or a file as people save them."""

from __future__ import annotations

import functools
import gzip
import hashlib
import io
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from pmwa_dask._errors import RunError
from pmwa_dask._input.text import clipped, read_at_most
from pmwa_dask._job.files.axes import Sites, fits, misfit, shown
from pmwa_dask._job.files.cells import Names
from pmwa_dask._job.files.table import opened, text_in
from pmwa_dask._job.files.values import Reading, values_in
from pmwa_dask._log import log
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
    names: Names = ()  # what the sites were called when its labels were matched to them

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
            return Potential, (str(self), np.asarray(self.values)), {"names": self.names}
        return _bare, (str(self),), {key: v for key, v in vars(self).items() if key != "values"}

    def __deepcopy__(self, memo: object) -> Potential:
        return self


def _bare(name: str) -> Potential:
    return str.__new__(Potential, name)


def _from_npy(file: io.BufferedIOBase, shape: tuple[int, ...]) -> Any:
    most = BYTES_OF_HEADER + np.dtype(np.longdouble).itemsize * math.prod(shape)
    if len(raw := read_at_most(file, most + 1)) > most:
        raise ValueError(f"too large: the lattice takes {shown(shape)} values; check lattice.size")
    try:
        return np.load(io.BytesIO(raw), allow_pickle=False)
    except Exception as error:  # a damaged header gives whatever Python's parser raises
        raise ValueError(f"NumPy cannot read it ({clipped(str(error))}); save an array of real numbers") from None


def _from_text(file: io.BufferedIOBase, sites: Sites) -> Reading:
    most, cure = BYTES_OF_HEADER + BYTES_PER_SITE * math.prod(sites.shape), "check lattice.size, or save it as .npy"
    if isinstance(file, gzip.GzipFile) and most > MOST_UNPACKED_BYTES:
        most, cure = MOST_UNPACKED_BYTES, "unpack it, or save it as .npy"
    limit = f"for a lattice of {shown(sites.shape)} it takes at most {most:,} bytes of text; {cure}"
    return values_in(text_in(file, most, limit), sites)


def _from_file(path: Path, sites: Sites) -> Reading:
    with opened(path) as file:
        if file.peek(6).startswith(b"\x93NUMPY"):
            return Reading(_from_npy(file, sites.shape), "")
        reading = _from_text(file, sites)
    log(f"model.potential: {path.name}: read {reading.values.size:,} values. {reading.how}")
    return reading


def _from_array(given: Any, sites: Sites) -> Reading:
    """The labels of pandas and xarray are matched as those of a file are."""
    if hasattr(given, "dims"):
        given = given.to_series()
    elif hasattr(given, "columns") and given.columns.name:
        given = given.stack()
    if not hasattr(given, "to_csv"):
        return Reading(np.asarray(given), "")
    return values_in((given.rename("V") if given.ndim == 1 else given).to_csv(), sites)


def as_potential(given: Any, shape: tuple[int, ...], names: Names = ()) -> Potential:
    """`shape` is the lattice's size and then the sites of a cell, and `names` are theirs. Raises ValueError."""
    sites, name = Sites(shape, names), "an array"
    try:
        if isinstance(given, Potential):
            name, values, how = str(given), np.asarray(given.values), ""
            if given.names and names not in ((), given.names):
                raise ValueError("it was read for the sites of another graph; set model.potential again")
            if given.shape == shape:
                return given
        elif isinstance(given, str | os.PathLike):
            name = os.path.abspath(os.path.expanduser(given))
            values, how = _from_file(Path(name), sites)
        else:
            values, how = _from_array(given, sites)
        if values.dtype.kind not in "iuf" or not values.shape:
            raise ValueError("expected the path of a file, or an array of real numbers")
        if not fits(values.shape, shape):
            raise misfit(values.shape, shape)
        if not (np.abs(values) < 1e30).all():
            raise ValueError(f"value {np.argmin(np.abs(values) < 1e30) + 1} is not a finite number")
    except ValueError as error:
        raise ValueError(f"{clipped(name, 1000)}: {error}") from None
    potential = Potential(name, values.reshape(shape))
    if how:
        potential.names = names
    return potential
