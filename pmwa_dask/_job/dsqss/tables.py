"""The tables of a TOML file for DSQSS's dla. Each key is taken over, is listed as not needed, or is refused."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pmwa_dask._errors import InputError
from pmwa_dask._input.misspelt import likely_name
from pmwa_dask._input.text import clipped
from pmwa_dask._input.values import spelled
from pmwa_dask._job.dsqss.keys import is_of_a_model

Value = TypeVar("Value")


def as_text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError(f"expected text in quotes, got {spelled(value)}")
    return value


def _as_table(value: object) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f"expected a table, got {spelled(value)}")
    return value


class Table:
    """It remembers what has been asked for and what is left. An unknown key of a `strict` one is refused."""

    def __init__(self, path: Path, name: str, keys: Mapping[str, Any], strict: bool = True) -> None:
        self.path, self.name, self.left, self.strict = path, name, dict(keys), strict
        self._known: list[str] = []
        self._spare: list[str] = []
        self._inner: list[Table] = []

    def place_of(self, key: str) -> str:
        return f"{self.name}.{clipped(key)}".removeprefix(".")

    def error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self.path}: {self.place_of(key)}: {cause}")

    def take(self, key: str, parse: Callable[[Any], Value], default: Any = None, lists: bool = False) -> Value:
        """Without a default, the key is required."""
        self._known.append(key)
        for other in (other for other in self.left if other != key and other.lower() == key.lower()):
            raise self.error(other, f"write `{key}`; dla minds letter case, and would pass over this key")
        if key not in self.left and default is None:
            near = [each for each in map(clipped, self.left) if likely_name(each, [key])][:1]
            raise self.error(key, "missing" + "".join(f"; is `{each}` meant to be it?" for each in near))
        if isinstance(self.left.get(key), list) and not lists:
            raise self.error(key, "expected one value, got a list; to scan, change the job that `pmwa convert` writes")
        try:
            return parse(self.left.pop(key, default))
        except ValueError as error:
            raise self.error(key, str(error)) from None

    def listed(self, key: str, parse: Callable[[Any], Value], default: Any = None) -> list[Value]:
        """One value may stand alone."""
        found = self.take(key, lambda v: [*map(parse, v if isinstance(v, list) else [v])], default, lists=True)
        if not found:
            raise self.error(key, "its list is empty")
        return found

    def per_axis(self, key: str, parse: Callable[[Any], Value], axes: int, default: Any = None) -> list[Value]:
        """The last value serves for the remaining axes."""
        if len(found := self.listed(key, parse, default)) > axes:
            raise self.error(key, f"has {len(found)} values, but dim = {axes}")
        return found + found[-1:] * (axes - len(found))

    def table(self, key: str, default: Any = None, strict: bool = True) -> Table:
        self._inner.append(Table(self.path, self.place_of(key), self.take(key, _as_table, default), strict))
        return self._inner[-1]

    def tables(self, key: str, may_be_empty: bool = False) -> list[Table]:
        if may_be_empty and self.left.get(key) == []:
            return self.take(key, list, lists=True)
        found = self.listed(key, _as_table)
        self._inner += (Table(self.path, f"{self.place_of(key)}[{n}]", keys) for n, keys in enumerate(found))
        return self._inner[-len(found) :]

    def spare(self, *keys: str) -> None:
        """These leave the job alone."""
        self._spare += keys

    def unused(self) -> Iterator[str]:
        """Refuse or list the keys that are left, here and in the tables within."""
        known = {key.lower(): key for key in (*self._spare, *self._known)}
        for key, value in self.left.items():
            if key not in self._spare:
                near = difflib.get_close_matches(clipped(key).lower(), known, n=1, cutoff=0.75)
                matters = self.strict or (bool(near) and known[near[0]] in self._known)
                if matters and likely_name(clipped(key), near):
                    raise self.error(key, f"unknown key; did you mean `{known[near[0]]}`?")
                if matters or isinstance(value, Mapping) or is_of_a_model(key.lower()):
                    raise self.error(
                        key,
                        f"dla has no such key here, only {', '.join(known.values())}. Remove it; for more, add to the "
                        "job that `pmwa convert` writes",
                    )
            yield clipped(f"{key} = {value}")
        for table in self._inner:
            yield from table.unused()
