"""A checkpoint: an array of words for each domain and each set of bins, and a manifest with every chunk's digest."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pmwa_dask._errors import RunError
from pmwa_dask._ndarrays import Integers
from pmwa_dask._store.bins import Bins
from pmwa_dask._store.files import METADATA, chunk_file, create_array, digest_of, open_array, read_group, reading
from pmwa_dask._store.header import Committed

CHECKPOINTS = "checkpoints"
CHUNK_WORDS = 2**20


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


class WordReader:
    """Reads stretches of a domain's array, and checks every chunk that it touches."""

    def __init__(self, folder: Path, digests: list[str]) -> None:
        self._folder, self._digests, self._array = folder, digests, open_array(folder)
        self._index, self._chunk = -1, np.empty(0, np.int64)

    def __call__(self, start: int, count: int) -> Integers:
        words, size = np.empty(count, np.int64), self._array.chunks[0]
        done = 0
        while done < count:
            index, within = divmod(start + done, size)
            if index != self._index:
                with reading(chunk_file(self._folder, index)):
                    self._index, self._chunk = -1, np.asarray(self._array[index * size : (index + 1) * size])
                    if _digest(self._chunk) != self._digests[index]:
                        raise ValueError("its digest does not match")
                self._index = index
            part = self._chunk[within : within + count - done]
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


def write_bins(folder: Path, bins: Bins) -> dict[str, Any]:
    """Returns their part of the manifest."""
    words = {f"bins-{name}": sums.reshape(-1).view(np.int64) for name, sums in bins.sums.items()}
    return {name: {"chunks": write_words(folder / name, len(part), [part])} for name, part in words.items()}


def read_bins(checkpoint: Checkpoint, bins: Bins) -> None:
    for name, sums in bins.sums.items():
        read = WordReader(checkpoint.folder / f"bins-{name}", checkpoint.manifest()[f"bins-{name}"]["chunks"])
        bins.sums[name] = read(0, sums.size).view(np.float64).reshape(sums.shape)
