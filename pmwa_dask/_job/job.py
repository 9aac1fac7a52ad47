"""A validated job."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import ValidationError

from pmwa_dask._errors import InputError
from pmwa_dask._job.reading import canonical, canonical_key, read_toml
from pmwa_dask._job.schema import DIMENSIONS, Sections


class Job:
    """What to simulate: the sections `model`, `lattice`, `run` and `parallel` of a job file.

    `Job(source)` takes the path of a TOML file, or the same sections as nested dicts. It raises
    `InputError` on anything that it does not understand. A job never changes; see `replace`.
    """

    def __init__(self, source: JobSource) -> None:
        data: Mapping[str, Any]
        if isinstance(source, Job):
            name, data = source._name, source.to_dict()
        elif isinstance(source, Mapping):
            name, data = "job", source
        elif isinstance(source, str | os.PathLike):
            name, data = os.fspath(source), _read_file(Path(source))
        else:
            raise InputError(f"job: expected a Job, a path or a dict, got {type(source).__name__}")
        self._load(data, name)

    def _load(self, data: Mapping[str, Any], name: str) -> None:
        self._name: str = name
        try:
            self._sections = Sections.model_validate(canonical(data, name))
        except ValidationError as error:
            lines = [
                f"{name}: {'.'.join(map(str, fault['loc']))}: "
                + ("missing" if fault["type"] == "missing" else fault["msg"].removeprefix("Value error, "))
                for fault in error.errors()
            ]
            raise InputError("\n".join(lines)) from None
        self.model = self._sections.model
        self.lattice = self._sections.lattice
        self.run = self._sections.run
        self.parallel = self._sections.parallel
        self._check_axes()
        if self.model.nmax != 1:
            raise self._error("model.nmax", "this version simulates hard-core bosons only: nmax = 1")

    def _check_axes(self) -> None:
        axes = DIMENSIONS[self.lattice.kind]
        for key, value, count, meaning in (
            ("lattice.size", self.lattice.size, axes, "one per axis"),
            ("lattice.boundary", self.lattice.boundary, axes, "one per axis"),
            ("parallel.domains", self.parallel.domains, axes + 1, "one per axis, then imaginary time"),
            ("parallel.tiles", self.parallel.tiles, axes + 1, "one per axis, then imaginary time"),
        ):
            if isinstance(value, tuple) and len(value) != count:
                raise self._error(
                    key,
                    f"a {self.lattice.kind} lattice takes a list of {count} ({meaning}), got {len(value)}",
                )

    def _error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self._name}: {key}: {cause}")

    @classmethod
    def _named(cls, data: Mapping[str, Any], name: str) -> Job:
        """A job whose error messages name `name` as their file."""
        job = cls.__new__(cls)
        job._load(data, name)
        return job

    def replace(self, changes: Mapping[str, Any]) -> Job:
        """A new job with some values changed, such as `job.replace({"run.eta": 0.02})`."""
        return Job._named(_changed(self.to_dict(), changes, self._name), self._name)

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """The sections as plain dicts and lists, with the defaults filled in."""
        return {
            name: {k: list(v) if isinstance(v, tuple) else v for k, v in section if v is not None}
            for name, section in self._sections
        }

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Job) and self._sections == other._sections

    def __hash__(self) -> int:
        return hash(self._sections)

    def __repr__(self) -> str:
        return f"Job({self.to_dict()})"


JobSource: TypeAlias = Job | Mapping[str, Any] | str | os.PathLike[str]


def _read_file(path: Path) -> dict[str, Any]:
    """Paths in a job file are relative to that file."""
    data = canonical(read_toml(path), str(path))
    if isinstance(start := data.get("run", {}).get("start_from"), str) and start:
        data["run"]["start_from"] = path.parent / os.path.expanduser(start)
    return data


def _changed(data: Mapping[str, Any], changes: Mapping[str, Any], name: str) -> dict[str, Any]:
    result = canonical(data, name)
    for path, value in changes.items():
        section, dot, key = path.partition(".")
        if not dot:
            raise InputError(f"{name}: {path}: name a key with its section, such as run.eta")
        section = canonical_key(section, None, name)
        result.setdefault(section, {})[canonical_key(key, section, name)] = value
    return result


def read_job(path: Path, changes: Mapping[str, Any]) -> Job:
    """The job in a file, with `changes` made before validation so that they can complete it."""
    return Job._named(_changed(_read_file(path), changes, str(path)), str(path))
