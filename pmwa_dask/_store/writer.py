"""The one writer of a store. Data goes down first and the header last, so a crash loses no committed sweep."""

from __future__ import annotations

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from pmwa_dask._errors import InputError, RunError, Stopped
from pmwa_dask._store.checkpoint import CHECKPOINTS
from pmwa_dask._store.files import UNFINISHED, digest_of, make_folder, take_lock, write_group
from pmwa_dask._store.header import Committed, Header, is_store, read_header, versions, write_header
from pmwa_dask._store.record import OBSERVABLES, Record, Status
from pmwa_dask._store.series import THERMALIZATION, create_series, write_series

LOCK = "writer.lock"
KEPT_CHECKPOINTS = 2


def _is_blank(path: Path) -> bool:
    """Empty, but for what a writer leaves if it dies before its first header."""
    return all(
        entry.name.endswith(UNFINISHED) or (entry.name == CHECKPOINTS and set(os.listdir(entry)) <= {LOCK})
        for entry in path.iterdir()
    )


class Writer:
    """Holds the store's lock until closed. Nothing in the store changes before `start`."""

    def __init__(self, path: Path, *, overwrite: bool) -> None:
        self.path = path
        try:
            self._made = not path.exists()
            if not self._made and not (path.is_dir() and (_is_blank(path) or is_store(path))):
                if (path / CHECKPOINTS / LOCK).exists():
                    read_header(path)  # a store after all, with a damaged header: say so
                raise InputError(f"{path}: exists and is not a pmwa store, so it is never replaced; choose another")
            self._lock, self.locked = take_lock(path / CHECKPOINTS / LOCK, path)
        except OSError as error:
            raise InputError(f"{path}: cannot write the store: {error.strerror}") from None
        try:
            self.header = None if overwrite or _is_blank(path) else read_header(path)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with contextlib.suppress(OSError):
            if self._made and _is_blank(self.path):
                shutil.rmtree(self.path)
        self._lock.close()

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise Stopped(
                    f"{self.path}: the disk is full ({error.strerror}). Free some space, and the same command "
                    "continues from the last checkpoint"
                ) from error
            raise RunError(f"{self.path}: cannot write the store: {error}") from error

    def _commit(self, header: Header) -> None:
        write_header(self.path, header)
        self.header = header

    def _remove_leftovers(self) -> None:
        assert self.header is not None
        wanted = {checkpoint.name for checkpoint in self.header.checkpoints}
        for entry in (self.path / CHECKPOINTS).iterdir():
            if entry.is_dir() and entry.name not in wanted:
                shutil.rmtree(entry, ignore_errors=True)

    def start(self, record: Record, checkpoints: tuple[Committed, ...]) -> None:
        """Make the store hold exactly `record` and these of its checkpoints. With none, it starts afresh."""
        history = self.header.versions if self.header and checkpoints else ()
        if versions() not in history[-1:]:
            history = (*history, versions())
        with self._writing():
            if self.header is not None:
                self._remove_leftovers()  # first, in case they are what fills the disk
            self._commit(Header(record.job, record.status, checkpoints, history))
            self._remove_leftovers()
            for draft in list(self.path.rglob(f"*{UNFINISHED}")):
                draft.unlink(missing_ok=True)
            if checkpoints:
                # A dead writer may have gone past even the old header, so rewrite the ends whatever it says.
                write_series(self.path, record, Status(thermalization=2**62, sweeps=2**62))
            else:
                for name in (THERMALIZATION, *OBSERVABLES):
                    shutil.rmtree(self.path / name, ignore_errors=True)
                write_group(self.path / CHECKPOINTS)
                create_series(self.path, record.replicas)

    def flush(self, record: Record) -> None:
        assert self.header is not None
        with self._writing():
            write_series(self.path, record, self.header.status)
            self._commit(replace(self.header, status=record.status))

    def checkpoint(self, record: Record, save: Callable[[Path], dict[str, Any]]) -> None:
        """`save` has the actors fill a folder, and returns its manifest."""
        assert self.header is not None
        # The random part keeps the workers of a dead writer from writing into a new writer's checkpoint.
        name = f"{record.status.total:09d}-{secrets.token_hex(4)}"
        folder = self.path.absolute() / CHECKPOINTS / name
        with self._writing():
            try:
                make_folder(folder)
                manifest = save(folder)
                write_group(folder, manifest)
                write_series(self.path, record, self.header.status)
            except BaseException:
                shutil.rmtree(folder, ignore_errors=True)
                raise
            kept = (Committed(name, digest_of(manifest), record.status), *self.header.checkpoints)
            self._commit(replace(self.header, status=record.status, checkpoints=kept[:KEPT_CHECKPOINTS]))
            self._remove_leftovers()
