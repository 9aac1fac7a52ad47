"""The files that a store writes, by their names. All deleting goes through here, so any other file in it stays."""

import contextlib
import os
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import TypeAlias

from pmwa_dask._store.attempts import ATTEMPTS
from pmwa_dask._store.checkpoint import CHECKPOINTS
from pmwa_dask._store.files import METADATA, UNFINISHED
from pmwa_dask._store.graph import GRAPHS
from pmwa_dask._store.potential import POTENTIAL
from pmwa_dask._store.recent import RECENT
from pmwa_dask._store.series import THERMALIZATION

LOCK = "writer.lock"
PROBE = "probe-"

Layout: TypeAlias = Mapping[str, "Layout | None"]
"""A folder: for each pattern of names, the layout of such a folder, or None for a file."""


def _files(*patterns: str) -> Layout:
    """Each with the draft that it is first written as."""
    return {rf"(?:{pattern})(?:\.[0-9a-f]{{8}}{re.escape(UNFINISHED)})?": None for pattern in patterns}


_GROUP = _files(re.escape(METADATA))
_ARRAY = {**_GROUP, **_files(r"c(\.\d+)+")}
_DOMAIN = r"replica\d+-domain\d+"
_CHECKPOINT = {**_GROUP, rf"(from-)?{_DOMAIN}|bins(-\w+(-{_DOMAIN})?)?": _ARRAY}
_FIXED: Layout = {
    **_GROUP,
    CHECKPOINTS: {
        **_GROUP,
        **_files(f"{re.escape(LOCK)}f?", re.escape(ATTEMPTS), rf"{RECENT}\d+-\d+", f"{PROBE}[0-9a-f]{{8}}"),
        r"\d{9,}-[0-9a-f]{8}": _CHECKPOINT,
    },
    POTENTIAL: {**_GROUP, "values-[0-9a-f]{16}": _ARRAY},
    GRAPHS: {**_GROUP, "graph-[0-9a-f]{16}": _GROUP},
}


def _own_in(folder: Path, layout: Layout, but: Collection[str] = ()) -> Iterator[tuple[Path, Layout | None]]:
    """A link is never the store's own. A folder that cannot be listed now gets its turn another time."""
    with contextlib.suppress(OSError):
        for entry in list(os.scandir(folder)):
            if entry.name in but or entry.is_symlink():
                continue
            for pattern, inner in layout.items():
                if re.fullmatch(pattern, entry.name) and entry.is_dir() == (inner is not None):
                    yield Path(entry), inner


def _remove(path: Path, layout: Layout | None) -> None:
    """A folder stays if anything else is in it."""
    with contextlib.suppress(OSError):
        if layout is None:
            path.unlink()
        else:
            for entry in _own_in(path, layout):
                _remove(*entry)
            path.rmdir()


def _remove_drafts(folder: Path, layout: Layout) -> None:
    for path, inner in _own_in(folder, layout):
        if inner is not None:
            _remove_drafts(path, inner)
        elif path.name.endswith(UNFINISHED):
            _remove(path, None)


class OwnFiles:
    """`series` names every series that any job could record."""

    def __init__(self, store: Path, series: Collection[str] = ()) -> None:
        self._store = store
        self._series = {re.escape(name): _ARRAY for name in series}

    def _layout_of(self, group: str) -> Layout:
        layout = _FIXED[group]
        assert layout is not None
        return layout

    def names_in(self, group: str, but: Collection[str] = ()) -> list[str]:
        """What it has in `checkpoints`, `potential` or `graphs`, apart from that group's metadata."""
        return [path.name for path, _ in _own_in(self._store / group, self._layout_of(group), {METADATA, *but})]

    def remove(self, group: str, name: str) -> None:
        for pattern, inner in self._layout_of(group).items():
            if re.fullmatch(pattern, name):
                _remove(self._store / group / name, inner)

    def keep_only(self, group: str, names: Collection[str]) -> None:
        """The group goes with the last of its members."""
        for name in (unwanted := self.names_in(group, but=names)):
            self.remove(group, name)
        if unwanted and os.listdir(self._store / group) == [METADATA]:
            _remove(self._store / group, _GROUP)

    def remove_series(self) -> None:
        for group in self._store, self._store / THERMALIZATION:
            for entry in _own_in(group, self._series):
                _remove(*entry)

    def remove_drafts(self) -> None:
        _remove_drafts(self._store, {**_FIXED, **self._series, THERMALIZATION: {**_GROUP, **self._series}})

    def remove_blank_store(self) -> None:
        _remove(self._store, _FIXED)
