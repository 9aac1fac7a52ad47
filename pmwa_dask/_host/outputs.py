"""Files that a command writes for the user. None costs a file of the user's, even if the disk fills."""

import contextlib
import hashlib
import itertools
import json
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from pmwa_dask._errors import InputError
from pmwa_dask._host.disk import exists, failure, is_file
from pmwa_dask._log import warn

LEDGER = ".pmwa-written.json"


@contextlib.contextmanager
def _writing(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise failure(f"{target}: cannot be written", error) from None


def _create(target: Path, data: bytes) -> None:
    file = open(target, "xb")  # noqa: SIM115  # if this fails, there is nothing of ours to remove
    try:
        with file:
            file.write(data)
    except BaseException:
        target.unlink()
        raise


def _replace(target: Path, data: bytes) -> None:
    """The old file stays until the new one is whole."""
    draft = target.with_name(f".pmwa-{secrets.token_hex(4)}.unfinished")
    _create(draft, data)
    try:
        shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_file(target: Path, data: bytes, *, overwrite: bool) -> None:
    with _writing(target):
        if not exists(target):
            _create(target.resolve(), data)
        elif not overwrite:
            raise InputError(f"{target}: exists; choose another, or replace it with --overwrite")
        elif is_file(target):
            _replace(target.resolve(), data)
        else:  # such as /dev/stdout
            target.write_bytes(data)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


class OutputFolder:
    """For figures or exported files, whose names the user does not choose.

    A hidden file in it has the digest of each that was written. Only a file that still has its digest is replaced.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._ledger = folder / LEDGER
        self._digests: dict[str, str] = {}
        with _writing(folder), contextlib.suppress(FileNotFoundError, ValueError, TypeError):
            self._digests = dict(json.loads(self._ledger.read_bytes()))
        self._saved = dict(self._digests)

    def _set_aside(self, target: Path) -> None:
        names = (target.with_stem(f"{target.stem}-kept-{number}") for number in itertools.count(1))
        target.rename(kept := next(name for name in names if not exists(name)))
        warn(f"{target} was not as pmwa wrote it, so it is kept as {kept.name}")

    def write(self, name: str, data: bytes) -> Path:
        with _writing(target := self._folder / name):
            self._folder.mkdir(parents=True, exist_ok=True)
            if is_file(target) and _digest(target.read_bytes()) not in (self._digests.get(name), _digest(data)):
                self._set_aside(target)
        write_file(target, data, overwrite=True)
        self._digests[name] = _digest(data)
        return target

    def close(self) -> None:
        if self._digests != self._saved:
            write_file(self._ledger, json.dumps(self._digests, indent=1).encode(), overwrite=True)
