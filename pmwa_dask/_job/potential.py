"""A potential given site by site: an array, or a file as people save them."""

from __future__ import annotations

import csv
import hashlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._job.text import decoded

Reals = NDArray[np.float64]
Table = list[list[str]]


class Potential(str):
    """Reads as the path of its file, and carries the values, so that a job never reads the file again."""

    values: Reals  # by cell along each axis, and site of the cell
    digest: str

    def __new__(cls, name: str, values: Reals) -> Potential:
        potential = super().__new__(cls, name)
        potential.values = np.ascontiguousarray(values, "<f8") + 0.0
        potential.values.flags.writeable = False
        potential.digest = hashlib.sha256(potential.values.data).hexdigest()
        return potential

    def __eq__(self, other: object) -> bool:
        return self.digest == other.digest if isinstance(other, Potential) else str(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.digest)

    def __reduce__(self) -> tuple[Any, ...]:
        return Potential, (str(self), self.values)

    def __deepcopy__(self, memo: object) -> Potential:
        return self


def _fits(given: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    """Whether `given` is `shape` with some neighbouring axes joined. Axes of length 1 do not count."""
    ends = set(np.cumprod(shape).tolist()) | {1}
    return math.prod(given) == math.prod(shape) and set(np.cumprod(given).tolist()) <= ends


def _number(cell: str) -> float | None:
    text = cell.strip().replace("\u2212", "-").replace(",", ".")
    try:
        return float(re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", text)) if "_" not in text else None  # Fortran's 1d-3
    except ValueError:
        return None


def _readings(lines: list[str]) -> Iterator[Table]:
    """The ways to split the lines into cells. Commas may separate numbers, or be their decimal points."""
    for separator in ";\t,":
        if any(separator in line for line in lines):
            yield list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    yield [line.replace('"', "").split() for line in lines]


def _counts(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    texts = [cell.strip() for cell in cells]
    return len(texts) > 1 and any(texts == [str(start + n) for n in range(len(texts))] for start in starts)


def _bodies(table: Table) -> Iterator[Table]:
    """The table without its header; then also without the row and column numbers that data frames add."""
    while table and not any(cells[-1].strip() for cells in table if cells):
        table = [cells[:-1] for cells in table if len(cells) > 1]
    header: list[str] = []
    while len(table) > 1 and all(_number(cell) is None for cell in table[0]):
        header, *table = table
    yield table
    if len(table) > 1 and not header and _counts(table[0], (0,)):
        yield table[1:]
    if len(table) > 1 and not table[0][0].strip() and all(cell.strip().isdecimal() for cell in table[0][1:]):
        header, *table = table
    # Only a header can tell row numbers from values.
    if len(header) > 1 and all(len(cells) > 1 for cells in table) and _counts([cells[0] for cells in table]):
        yield [cells[1:] for cells in table]


def _array(table: Table) -> Reals:
    rows = [[_number(cell) for cell in cells] for cells in table]
    for number, (cells, row) in enumerate(zip(table, rows, strict=True), 1):
        if None in row:
            raise ValueError(f"row {number} of the numbers has {cells[row.index(None)].strip()[:30]!r}, which is none")
        if len(row) != len(rows[0]):
            raise ValueError(f"row {number} has {len(row)} numbers, and the first has {len(rows[0])}")
    return np.array(rows, float)


def _from_text(text: str, shape: tuple[int, ...]) -> Reals:
    """The reading that has the lattice's shape."""
    lines = [line.partition("#")[0].rstrip(" ") for line in text.split("\n")]
    lines = [line for line in lines if line.strip(' \t,;"') and not line.lower().startswith("sep=")]
    if not lines:
        raise ValueError("it holds no numbers")
    arrays, errors = [], []
    for table in (body for reading in _readings(lines) for body in _bodies(reading)):
        try:
            arrays.append(_array(table))
        except ValueError as error:
            errors.append(error)
    if not arrays:
        raise errors[0]
    first, *others = [values for values in arrays if _fits(values.shape, shape)] or arrays[:1]
    if not all(np.array_equal(first.ravel(), other.ravel(), equal_nan=True) for other in others):
        raise ValueError("its commas could be decimal points or separators; save it with semicolons, or as .npy")
    return first


def _from_file(path: Path, shape: tuple[int, ...]) -> Any:
    try:
        with open(path, "rb") as file:
            start = file.read(6)
            file.seek(0)
            if start.startswith(b"PK"):
                raise ValueError("this is an archive or a workbook; save one array as .npy or as text")
            return (
                np.load(file, allow_pickle=False) if start == b"\x93NUMPY" else _from_text(decoded(file.read()), shape)
            )
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror or error}") from None
    except (EOFError, csv.Error) as error:
        raise ValueError(str(error)) from None


def as_potential(given: Any, shape: tuple[int, ...]) -> Potential:
    """`shape` is the lattice's size and then the sites of a cell. Raises ValueError."""
    is_path = isinstance(given, str | os.PathLike)
    name = os.path.abspath(os.path.expanduser(given)) if is_path and not isinstance(given, Potential) else "an array"
    try:
        if isinstance(given, Potential):
            name, values = str(given), given.values
            if values.shape == shape:
                return given
        else:
            values = np.asarray(_from_file(Path(name), shape) if is_path else given)
        if values.dtype.kind not in "iuf" or not values.ndim:
            raise ValueError("expected the path of a file, or an array of real numbers")
        if not _fits(values.shape, shape):
            found, wanted = (" x ".join(str(n) for n in axes if n > 1) or "1" for axes in (values.shape, shape))
            raise ValueError(f"its shape is {found}, and the lattice takes {wanted}: a value for each site")
        if not (np.abs(values) < 1e30).all():
            raise ValueError(f"value {np.argmin(np.abs(values) < 1e30) + 1} is not a finite number")
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    return Potential(name, values.reshape(shape))
