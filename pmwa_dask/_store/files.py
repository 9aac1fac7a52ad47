"""Zarr on a file system that may crash: durable writes and checked reads."""

import asyncio
import contextlib
import errno
import fcntl
import hashlib
import json
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import zarr
from zarr.abc.buffer import Buffer
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.errors import NodeNotFoundError
from zarr.storage import LocalStore, WrapperStore

from pmwa_dask._errors import Damaged, InputError, RunError
from pmwa_dask._host.disk import exists, is_file, is_folder

METADATA = "zarr.json"
UNFINISHED = ".unfinished"


def _sync(descriptor: int) -> None:
    if whole_drive := getattr(fcntl, "F_FULLFSYNC", None):  # on macOS, fsync leaves the data in the drive's cache
        with contextlib.suppress(OSError):  # not every file system there has it
            fcntl.fcntl(descriptor, whole_drive)
            return
    os.fsync(descriptor)


def _sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        _sync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # some network file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)


def make_folder(folder: Path) -> None:
    if not is_folder(folder):
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        _sync_folder(folder.parent)


def write_durably(path: Path, data: Any) -> None:
    """After a crash the file is wholly old or wholly new, and once this returns it is new."""
    make_folder(path.parent)
    draft = path.with_name(f"{path.name}.{secrets.token_hex(4)}{UNFINISHED}")
    try:
        with open(draft, "wb") as file:
            file.write(data)
            file.flush()
            _sync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    _sync_folder(path.parent)


class _DurableStore(WrapperStore[LocalStore]):
    """The store within is read-only, so a way of writing that Zarr may add fails, and cannot skip our syncs."""

    read_only = False

    @classmethod
    def of(cls, folder: Path) -> "_DurableStore":
        make_folder(folder)
        return cls(LocalStore(folder, read_only=True))

    def set_sync(self, key: str, value: Buffer) -> None:
        write_durably(self._store.root / key, value.as_buffer_like())

    def delete_sync(self, key: str) -> None:
        (self._store.root / key).unlink(missing_ok=True)

    async def set(self, key: str, value: Buffer) -> None:
        await asyncio.to_thread(self.set_sync, key, value)

    async def delete(self, key: str) -> None:
        await asyncio.to_thread(self.delete_sync, key)

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        if not exists(self._store.root / key):
            await self.set(key, value)


def write_group(folder: Path, attributes: dict[str, Any] | None = None, indented: bool = True) -> None:
    """Make a group, or replace its attributes, in one atomic step."""
    metadata = {"zarr_format": 3, "node_type": "group", "attributes": attributes or {}}
    write_durably(folder / METADATA, json.dumps(metadata, indent=1 if indented else None).encode())


def read_group(folder: Path) -> dict[str, Any]:
    with reading(folder / METADATA):
        return dict(json.loads((folder / METADATA).read_bytes())["attributes"])


def make_group(folder: Path) -> None:
    """One that is there keeps the attributes that a user has given it."""
    try:
        read_group(folder)
    except Damaged:
        write_group(folder)


def digest_of(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def create_array(folder: Path, *, compress: bool, **options: Any) -> zarr.Array[Any]:
    return zarr.create_array(
        _DurableStore.of(folder),
        zarr_format=3,
        compressors=[ZstdCodec(), Crc32cCodec()] if compress else [Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
        config={"write_empty_chunks": True},
        **options,
    )


def open_array(folder: Path, *, write: bool = False) -> zarr.Array[Any]:
    with reading(folder / METADATA):
        store = _DurableStore.of(folder) if write else LocalStore(folder, read_only=True)
        return zarr.open_array(store, mode="r+" if write else "r", zarr_format=3)


def chunk_file(folder: Path, *index: int) -> Path:
    return folder / ".".join(["c", *map(str, index)])


class _Forbidden(InputError):
    """It is no damage either, to a read that encloses this one."""


def _is_passing(error: Exception, path: Path) -> bool:
    """Whether the file system may be at fault, and not the file."""
    if isinstance(error, FileNotFoundError):  # from Python 3.14, Zarr says so too of a folder on a failing disk
        with contextlib.suppress(OSError):
            return not isinstance(error, NodeNotFoundError) and is_file(path)
    return isinstance(error, OSError)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Whatever goes wrong while a file is decoded and checked, say which file it was.

    Only `Damaged` lets an older checkpoint take the place of a newer one, so a failing disk never raises that.
    """
    try:
        if not is_file(path):
            raise Damaged(f"{path}: this file of the store is missing")
        yield
    except (Damaged, _Forbidden, RunError, MemoryError):
        raise
    except PermissionError as error:
        raise _Forbidden(f"{path}: cannot be read: {error.strerror}") from None
    except Exception as error:
        if _is_passing(error, path):
            raise RunError(f"{path}: cannot be read: {error}") from error
        raise Damaged(f"{path}: this file of the store is damaged ({error})") from error
