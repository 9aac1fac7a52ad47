"""A checkpoint: arrays of words, and a manifest with the digest of every chunk and the place of everything in them."""

from __future__ import annotations

import functools
import hashlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pmwa_dask._errors import RunError
from pmwa_dask._host.disk import is_folder
from pmwa_dask._job.job import Job
from pmwa_dask._ndarrays import Integers, Reals
from pmwa_dask._observables import array_shapes
from pmwa_dask._statistics.bins import ROWS, Bins, Piece
from pmwa_dask._store.files import METADATA, chunk_file, create_array, digest_of, open_array, read_group, reading
from pmwa_dask._store.header import Committed
from pmwa_dask._store.migrations.checkpoints import migrated_manifest, piece_of_whole_map

CHECKPOINTS = "checkpoints"
CHUNK_WORDS = 2**20
CHUNKS_KEPT = 8  # by a reader, because a new tile is filled from several rows of old ones


def domain_name(replica: int, domain: int) -> str:
    return f"replica{replica}-domain{domain}"


def _digest(words: Integers) -> str:
    return hashlib.sha256(words.astype("<i8", copy=False).data).hexdigest()


def _write_words(folder: Path, total: int, parts: Iterable[Integers]) -> list[str]:
    """Write the parts end to end, holding only a chunk at a time, and return the chunks' digests."""
    if not is_folder(folder.parent):  # writing would make it anew, where no reader finds it
        raise RunError(f"{folder.parent}: a worker no longer sees this folder of the store")
    chunk = np.empty(min(total, CHUNK_WORDS), np.int64)
    array = create_array(
        folder, compress=False, shape=(total,), chunks=chunk.shape, dtype="int64", dimension_names=[folder.name]
    )
    digests = []
    written = filled = 0
    for part in parts:
        while len(part):
            count = min(len(part), len(chunk) - filled)
            chunk[filled : filled + count] = part[:count]
            part = part[count:]
            filled += count
            if filled == len(chunk) or written + filled == total:
                array[written : written + filled] = chunk[:filled]
                digests.append(_digest(chunk[:filled]))
                written += filled
                filled = 0
    assert written == total
    return digests


class Entry(NamedTuple):
    """Something to store: the number of its words, those words in parts, and what the manifest is to say of it."""

    size: int
    parts: Iterable[Integers]
    notes: Mapping[str, Any]

    @classmethod
    def of_sums(cls, sums: Reals, **notes: Any) -> Entry:
        return cls(sums.size, (np.ravel(row).view(np.int64) for row in sums), notes)


def write_entries(folder: Path, array: str, entries: Mapping[str, Entry]) -> dict[str, Any]:
    """Write them all into one array, and return their part of the manifest."""
    manifest: dict[str, Any] = {}
    total = 0
    for name, entry in entries.items():
        manifest[name] = {"array": array, "start": total, **entry.notes}
        total += entry.size
    if total:
        parts = (part for entry in entries.values() for part in entry.parts)
        manifest[array] = {"chunks": _write_words(folder / array, total, parts)}
    return manifest


def _checked_chunk(folder: Path, array: Any, digest: str, index: int) -> Integers:
    size = array.chunks[0]
    with reading(chunk_file(folder, index)):
        chunk = np.asarray(array[index * size : (index + 1) * size])
        if _digest(chunk) != digest:
            raise ValueError("its digest does not match")
    return chunk


class Checkpoint:
    """A committed checkpoint. It keeps the chunks that it read last, for as long as it lives, and travels without."""

    def __init__(self, folder: Path, digest: str) -> None:
        self.folder = folder
        self._digest = digest
        self._open = arrays = functools.cache(open_array)
        self._chunk = functools.lru_cache(CHUNKS_KEPT)(lambda path, *rest: _checked_chunk(path, arrays(path), *rest))

    def __reduce__(self) -> tuple[Any, ...]:
        return Checkpoint, (self.folder, self._digest)

    @classmethod
    def of(cls, store: Path, committed: Committed) -> Checkpoint:
        return cls(store.absolute() / CHECKPOINTS / committed.name, committed.digest)

    @classmethod
    def checked(cls, store: Path, committed: Committed) -> Checkpoint:
        """Raises now if its manifest is damaged."""
        checkpoint = cls.of(store, committed)
        _ = checkpoint.manifest
        return checkpoint

    @functools.cached_property
    def manifest(self) -> dict[str, Any]:
        with reading(self.folder / METADATA):
            manifest = read_group(self.folder)
            if digest_of(manifest) != self._digest:
                raise ValueError("its digest does not match")
        return migrated_manifest(manifest)

    def reader(self, name: str) -> Callable[[int, int], Integers]:
        """It takes a first word and a count."""
        entry = self.manifest[name]
        return functools.partial(self._read, entry["array"], entry["start"])

    def _read(self, array: str, offset: int, start: int, count: int) -> Integers:
        folder = self.folder / array
        size = self._open(folder).chunks[0]
        digests = self.manifest[array]["chunks"]
        words = np.empty(count, np.int64)
        done = 0
        while done < count:
            index, within = divmod(offset + start + done, size)
            part = self._chunk(folder, digests[index], index)[within : within + count - done]
            assert len(part), "read past the end of an array"
            words[done : done + len(part)] = part
            done += len(part)
        return words

    def sums(self, name: str, shape: Sequence[int]) -> Reals:
        return self.reader(name)(0, math.prod(shape)).view(np.float64).reshape(shape)


def bins_name(array: str, *address: int) -> str:
    """Of a whole array's bins, or of one domain's piece of them."""
    return f"bins-{array}" + (f"-{domain_name(*address)}" if address else "")


def read_bins(checkpoint: Checkpoint, bins: Bins, names: Iterable[str], replicas: int) -> None:
    manifest = checkpoint.manifest if bins.sums else {}
    for array in names:
        if (name := bins_name(array)) in manifest:
            bins.sums[array] = checkpoint.sums(name, bins.sums[array].shape)
        else:
            entries = ((key, entry) for key, entry in manifest.items() if key.startswith(f"{name}-"))
            pieces = (Piece(entry["corner"], checkpoint.sums(key, entry["shape"])) for key, entry in entries)
            bins.assemble(array, pieces, replicas)


def read_piece(checkpoint: Checkpoint, job: Job, count: int, array: str, address: Sequence[int], like: Piece) -> Reals:
    """The sums of one domain's piece of a map, after `count` measurements. `like` says where that piece lies."""
    if bins_name(array) not in checkpoint.manifest:
        return checkpoint.sums(bins_name(array, *address), like.sums.shape)
    assert isinstance(job.parallel.replicas, int)
    shape = array_shapes(job._hamiltonian.lattice, job._measurements)[array]
    whole = checkpoint.sums(bins_name(array), (ROWS, *shape))
    return piece_of_whole_map(whole, like.corner, like.sums.shape[1:], count, job.parallel.replicas)
