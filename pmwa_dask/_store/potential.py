"""The values of `model.potential`, kept in the store so that it needs no other file."""

import shutil
from pathlib import Path

import numpy as np

from pmwa_dask._job.potential import Potential
from pmwa_dask._store.files import chunk_file, create_array, open_array, reading, write_group

POTENTIAL = "potential"


def _folder(store: Path, digest: str) -> Path:
    """Named by its values, so that writing a new job's never touches what the old header points to."""
    return store / POTENTIAL / f"values-{digest[:16]}"


def write_potential(store: Path, potential: Potential) -> None:
    values, folder = potential.values, _folder(store, potential.digest)
    write_group(folder.parent)
    shutil.rmtree(folder, ignore_errors=True)
    axes = [*"xyz"[: values.ndim - 1], "site"]
    options = {"shape": values.shape, "chunks": values.shape, "dtype": "float64", "dimension_names": axes}
    create_array(folder, compress=True, **options)[...] = values


def remove_potentials(store: Path, kept: Potential | None) -> None:
    for folder in [store / POTENTIAL] if kept is None else (store / POTENTIAL).glob("values-*"):
        if kept is None or folder != _folder(store, kept.digest):
            shutil.rmtree(folder, ignore_errors=True)


def read_potential(store: Path, name: str, digest: str) -> Potential:
    array = open_array(_folder(store, digest))
    with reading(chunk_file(_folder(store, digest), *[0] * array.ndim)):
        potential = Potential(name, np.asarray(array[...]))
        if potential.digest != digest:
            raise ValueError("its digest does not match")
    return potential
