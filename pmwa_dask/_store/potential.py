"""The values of `model.potential`, kept in the store so that it needs no other file."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from pmwa_dask._errors import Damaged
from pmwa_dask._job.potential import Potential, mapped
from pmwa_dask._store.files import chunk_file, create_array, make_group, open_array, reading

POTENTIAL = "potential"
MAPPED_FROM = 2**16  # values


def potential_name(digest: str) -> str:
    """Named by its values, so that writing a new job's never touches what the old header points to."""
    return f"values-{digest[:16]}"


def _folder(store: Path, digest: str) -> Path:
    return store / POTENTIAL / potential_name(digest)


def keep_potential(store: Path, potential: Potential, remove: Callable[[str, str], None]) -> None:
    """Write it, unless it is there. A large one is then mapped from the store, and no longer held or sent."""
    folder = _folder(store, potential.digest)
    shape = potential.shape
    try:
        stored = read_potential(store, potential, potential.digest)
    except Damaged:
        stored = None
    if stored is None or stored.shape != shape:
        make_group(folder.parent)
        remove(POTENTIAL, folder.name)
        axes = [*"xyz"[: len(shape) - 1], "site"]
        options = {"shape": shape, "chunks": shape, "dtype": "float64", "dimension_names": axes}
        create_array(folder, compress=math.prod(shape) < MAPPED_FROM, **options)[...] = potential.values
        stored = read_potential(store, potential, potential.digest)
    if stored.file:
        potential.move_to(stored.file)


def read_potential(store: Path, name: str, digest: str) -> Potential:
    array = open_array(_folder(store, digest))
    file = chunk_file(_folder(store, digest).absolute(), *[0] * array.ndim)
    with reading(file), np.errstate(all="ignore"):
        is_plain = len(array.compressors) == 1  # its checksum alone, which follows the values
        potential = Potential(name, mapped(file, array.shape) if is_plain else np.asarray(array[...]))
        if potential.digest != digest:
            raise ValueError("its digest does not match")
        if is_plain:
            potential.move_to(file)
    return potential
