"""From a file as people save it to nested dicts with the schema's own spelling of each key."""

from __future__ import annotations

import difflib
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pmwa_dask._errors import InputError
from pmwa_dask._job.schema import MODELS, LatticeSection, MeasureSection, ParallelSection, RunSection
from pmwa_dask._job.text import decoded

KEYS: dict[str, list[str]] = {
    "model": list(dict.fromkeys(key for section in MODELS.values() for key in section.model_fields)),
    "lattice": list(LatticeSection.model_fields),
    "run": list(RunSection.model_fields),
    "parallel": list(ParallelSection.model_fields),
    "measure": list(MeasureSection.model_fields),
}


def read_text(path: Path) -> str:
    try:
        return decoded(path.read_bytes())
    except IsADirectoryError:
        raise InputError(f"{path}: a folder, not a job file; to continue a store, use `pmwa resume`") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read the job file: {error.strerror}") from None


def parse_toml(path: Path, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        raise InputError(f"{path}: not valid TOML: {error}: {line.strip()[:80]!r}") from None


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split `run.eta=0.02` into key and value. A bare word is text."""
    key, equals, text = setting.partition("=")
    if not equals:
        raise InputError(f"--set {setting}: expected section.key=value, such as run.eta=0.02")
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), text


def _suggestion(key: str, section: str | None) -> str:
    for other, keys in KEYS.items():
        if key.lower() in map(str.lower, keys):
            return f"it belongs in [{other}]"
    known = KEYS[section] if section else list(KEYS)
    lowered = {name.lower(): name for name in known}
    near = difflib.get_close_matches(key.lower(), lowered, n=1, cutoff=0.5)
    return f"did you mean `{lowered[near[0]]}`?" if near else "the known ones are " + ", ".join(known)


def canonical_key(key: object, section: str | None, source: str) -> str:
    """The schema's spelling of a key of `section`, or of a section's name if that is None."""
    name = str(key).strip()
    where = f"{source}: {section}.{name}" if section else f"{source}: {name}"
    if name == "T":
        raise InputError(
            f"{where}: `T` could mean hopping or temperature; write `t` in [model] or `beta` = 1/T in [run]"
        )
    for known in KEYS[section] if section else KEYS:
        if known.lower() == name.lower():
            return known
    raise InputError(f"{where}: unknown {'key' if section else 'section'}; {_suggestion(name, section)}")


def canonical(data: Mapping[Any, Any], source: str, section: str | None = None) -> dict[str, Any]:
    """A copy of `data` with every key in the schema's spelling."""
    result: dict[str, Any] = {}
    for key, value in data.items():
        name = canonical_key(key, section, source)
        if name in result:
            where = f"{section}.{name}" if section else name
            raise InputError(f"{source}: {where}: given twice (letter case does not matter)")
        if section is None and not isinstance(value, Mapping):
            raise InputError(f"{source}: {name}: expected a section [{name}] with keys, got {value!r}")
        result[name] = value if section else canonical(value, source, name)
    return result
