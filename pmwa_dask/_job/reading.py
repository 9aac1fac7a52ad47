"""From a file as people save it to nested dicts with the schema's own spelling of each key."""

from __future__ import annotations

import codecs
import difflib
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from pmwa_dask._errors import InputError
from pmwa_dask._job.schema import Sections

KEYS: dict[str, list[str]] = {
    name: list(field.annotation.model_fields)
    for name, field in Sections.model_fields.items()
    if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel)
}

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _decode(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    # Keys and values are ASCII, so bytes of a legacy code page can only stand in comments.
    text = raw.decode(encoding, errors="replace").lstrip("\ufeff")
    return re.sub(r"\r+\n?", "\n", text).replace("\xa0", " ").rstrip("\x1a")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        text = _decode(path.read_bytes())
    except IsADirectoryError:
        raise InputError(f"{path}: a folder, not a job file; to continue a store, use `pmwa resume`") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read the job file: {error.strerror}") from None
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
