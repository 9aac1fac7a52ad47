"""A job's file, in this program's own format or in one of DSQSS's."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pmwa_dask._job.dsqss import dla, pmwa
from pmwa_dask._job.syntax.reading import canonical, changed, parse_toml, read_text, warnings_about
from pmwa_dask._log import warn


def read_sections(path: Path, changes: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Its sections, and warnings about how it was read. Paths in a job file are relative to that file."""
    if dla.is_dla(text := read_text(path)):
        return dla.convert(path, text)
    if pmwa.is_dsqss(text):
        kind = changed({}, changes, str(path)).get("model", {}).get("kind")
        return pmwa.convert(path, text, None if kind is None else str(kind).strip().lower())
    data = canonical(parse_toml(path, text), str(path))
    for section, key in ("run", "start_from"), ("model", "potential"), ("lattice", "bonds"), ("lattice", "sites"):
        given = data.get(section, {}).get(key)
        if isinstance(given, str) and given and not (key == "sites" and given.isdecimal()):
            data[section][key] = path.parent / os.path.expanduser(given)
    return data, warnings_about(text)


def told_at_once(notes: Iterable[str], name: str) -> tuple[str, ...]:
    """Warnings about reading are given at once, since they may explain an error that follows."""
    lines = tuple(f"{name}: {note}" for note in notes)
    for line in lines:
        warn(line)
    return lines
