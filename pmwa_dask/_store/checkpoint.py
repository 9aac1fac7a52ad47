"""A checkpoint: an array of words for each domain and each set of bins, and a manifest with every chunk's digest."""

from __future__ import annotations

import functools
import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pmwa_dask._bins import Bins, Piece
from pmwa_dask._errors import RunError
from pmwa_dask._ndarrays import Integers, Reals
from pmwa_dask._store.files import METADATA, chunk_file, create_array, digest_of, open_array, read_group, reading
from pmwa_dask._store.header import Committed

CHECKPOINTS = "checkpoints"
CHUNK_WORDS = 2**20
CHUNKS_KEPT = 4  # by a reader, because a new tile is filled from several rows of old ones


def array_name(replica: int, domain: int) -> str:
    return f"replica{replica}-domain{domain}"


def _digest(words: Integers) -> str:
    return hashlib.sha256(words.astype("<i8", copy=False).data).hexdigest()


def write_words(folder: Path, total: int, parts: Iterable[Integers]) -> list[str]:
    """Write the parts end to end, holding only a chunk at a time, and return the chunks' digests."""
    if not folder.parent.is_dir():
        raise RunError(f"{folder.parent}: a worker cannot see the store; put it on a file system that all share")
    chunk = np.empty(min(total, CHUNK_WORDS), np.int64)
    array = create_array(
        folder, compress=False, shape=(total,), chunks=chunk.shape, dtype="int64", dimension_names=[folder.name]
    )
    digests = []
    written = filled = 0
    for part in parts:
        while len(part):
            count = min(len(part), len(chunk) - filled)
            chunk[filled : filled + count], part = part[:count], part[count:]
            filled += count
            if filled == len(chunk) or written + filled == total:
                array[written : written + filled] = chunk[:filled]
                digests.append(_digest(chunk[:filled]))
                written, filled = written + filled, 0
    assert written == total
    return digests


def _checked_chunk(folder: Path, array: Any, digests: list[str], index: int) -> Integers:
    size = array.chunks[0]
    with reading(chunk_file(folder, index)):
        chunk = np.asarray(array[index * size : (index + 1) * size])
        if _digest(chunk) != digests[index]:
            raise ValueError("its digest does not match")
    return chunk


class WordReader:
    """Reads stretches of a domain's array, and checks every chunk that it touches."""

    def __init__(self, folder: Path, digests: list[str]) -> None:
        array = open_array(folder)
        self._size = array.chunks[0]
        self._chunk = functools.lru_cache(CHUNKS_KEPT)(functools.partial(_checked_chunk, folder, array, digests))

    def __call__(self, start: int, count: int) -> Integers:
        words, done = np.empty(count, np.int64), 0
        while done < count:
            index, within = divmod(start + done, self._size)
            part = self._chunk(index)[within : within + count - done]
            assert len(part), "read past the end of a domain"
            words[done : done + len(part)] = part
            done += len(part)
        return words


class Checkpoint(NamedTuple):
    """A committed checkpoint, small enough to send to every actor."""

    folder: Path
    digest: str

    @classmethod
    def of(cls, store: Path, committed: Committed) -> Checkpoint:
        return cls(store.absolute() / CHECKPOINTS / committed.name, committed.digest)

    def manifest(self) -> dict[str, Any]:
        with reading(self.folder / METADATA):
            manifest = read_group(self.folder)
            if digest_of(manifest) != self.digest:
                raise ValueError("its digest does not match")
        return manifest


def bins_name(array: str, *address: int) -> str:
    """Of a whole array's bins, or of one domain's piece of them."""
    return f"bins-{array}" + (f"-{array_name(*address)}" if address else "")


def write_sums(folder: Path, sums: Reals) -> dict[str, Any]:
    """Returns their entry in the manifest."""
    return {"chunks": write_words(folder, sums.size, [sums.reshape(-1).view(np.int64)])}


def read_sums(folder: Path, entry: Mapping[str, Any], shape: Sequence[int]) -> Reals:
    return WordReader(folder, entry["chunks"])(0, math.prod(shape)).view(np.float64).reshape(shape)


def read_bins(checkpoint: Checkpoint, bins: Bins, names: Iterable[str], replicas: int) -> None:
    manifest, folder = checkpoint.manifest() if bins.sums else {}, checkpoint.folder
    for array in names:
        if (name := bins_name(array)) in manifest:
            bins.sums[array] = read_sums(folder / name, manifest[name], bins.sums[array].shape)
        else:
            entries = ((key, entry) for key, entry in manifest.items() if key.startswith(f"{name}-"))
            pieces = (Piece(entry["corner"], read_sums(folder / key, entry, entry["shape"])) for key, entry in entries)
            bins.assemble(array, pieces, replicas)
