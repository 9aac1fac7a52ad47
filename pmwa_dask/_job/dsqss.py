"""DSQSS's PMWA input, `std.in` or `param.in` with its `lattice.xml`, as the sections of a job."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any, NamedTuple

from pmwa_dask._errors import InputError
from pmwa_dask._job.text import decoded

_INITIAL = {0: "empty", 1: "checkerboard", 2: "random"}
_KINDS = {"boson": "bosons", "spin": "xxz"}
_ONLY_IN_STD = ("solver", "lattice_type", "d", "l")
_TELLING = (*_ONLY_IN_STD, "latfile", "nmcs", "nset", "runtype", "model_type")


class Converted(NamedTuple):
    sections: dict[str, Any]
    notes: list[str]  # what was not taken over, or had to be assumed


def is_dsqss(text: str) -> bool:
    """By its keys, which no job file has."""
    return re.search(rf"(?im)^\s*({'|'.join(_TELLING)})\s*=", text) is not None and not re.search(
        r"(?im)^\s*\[model\]", text
    )


class _Keys:
    """A `key = value` file, which remembers what has not been asked for."""

    def __init__(self, path: Path, text: str) -> None:
        self.path, self.left = path, dict[str, str]()
        for number, line in enumerate(text.split("\n"), 1):
            key, equals, value = (part.strip() for part in line.partition("#")[0].partition("="))
            if not equals and key and not re.fullmatch(r"\[.*\]", key):
                raise InputError(f"{path}: line {number}: expected key = value, got {key[:80]!r}")
            if equals and self.left.setdefault(key.lower(), value) != value:
                raise self.error(key, "given twice, with different values")

    def error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self.path}: {key}: {cause}")

    def text(self, key: str, default: str) -> str:
        return self.left.pop(key, default).strip("\"'")

    def number(self, *keys: str, default: float) -> float:
        """From the first of the keys that is there."""
        key = next((key for key in keys if key in self.left), None)
        text = self.text(key, "") if key else str(default)
        try:
            return float(text)
        except ValueError:
            raise self.error(str(key), f"expected a number, got {text!r}") from None

    def whole(self, key: str, default: int) -> int:
        if not (number := self.number(key, default=default)).is_integer():
            raise self.error(key, f"expected a whole number, got {number:g}")
        return int(number)


def _read(path: Path) -> str:
    try:
        return decoded(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _plain_bonds(size: list[int]) -> list[list[str]]:
    """The ends of the bonds as lattgene_P numbers them, sorted as text."""
    strides = [math.prod(size[:axis]) for axis in range(len(size))]
    return sorted(
        sorted([str(site), str(site + stride * (1 - length * (site // stride % length == length - 1)))])
        for site in range(math.prod(size))
        for stride, length in zip(strides, size, strict=True)
    )


def _lattice_xml(path: Path) -> tuple[list[int], float]:
    """Its size and beta. It must be the periodic hypercubic lattice that lattgene_P writes."""
    text = re.sub(r"(?s)<!--.*?-->", "", _read(path))

    def numbers(tag: str) -> list[float]:
        found = re.search(rf"(?i)<{tag}>([^<]*)</{tag}>", text)
        try:
            return [float(word) for word in found[1].split()] if found else []
        except ValueError:
            raise InputError(f"{path}: {tag}: expected numbers") from None

    size, domain = (
        [int(length) for length in numbers(tag) if math.isfinite(length)] for tag in ("LinearSize", "LinearDomainSize")
    )
    if not size or not numbers("NumberOfLDecomposition"):
        raise InputError(f"{path}: not a lattice of lattgene_P, which has LinearSize and NumberOfLDecomposition")
    if any(numbers("NumberOfExternalField")):
        raise InputError(f"{path}: NumberOfExternalField: not taken over; write a job with model.potential")
    # A divided lattice lists one domain.
    counts = {len(size) * math.prod(lengths) for lengths in (size, domain or size)}
    listed = sorted(sorted(words.split()[-2:]) for words in re.findall(r"<I>([^<]*)</I>", text))
    rewired = listed and domain in ([], size) and listed != _plain_bonds(size)
    several = max(numbers("NumberOfInteractionTypes") or [1]) > 1
    if not set(numbers("NumberOfInteractions")) <= counts or several or rewired:
        raise InputError(f'{path}: its bonds are not those of lattgene_P; write a job with lattice.kind = "custom"')
    return size, (numbers("Beta") or [math.inf])[0]


def _kind(keys: _Keys, default: str, asked: str | None, notes: list[str]) -> str:
    """param.in does not say: DSQSS has a program for each kind."""
    if "model_type" not in keys.left and not default and asked is None:
        sibling = keys.path.with_name("std.in")
        beside = sibling.is_file() and sibling != keys.path
        default = _Keys(sibling, _read(sibling)).text("model_type", "spin") if beside else "boson"
        notes.append(
            f"read as input for {'pmwa_H' if default.lower() == 'spin' else 'pmwa_B'}"
            f"{', as the std.in beside it says' * beside}; to choose, add model_type = boson or spin, or pass "
            "--set model.kind=bosons or xxz"
        )
    word = keys.text("model_type", default or "boson").lower()
    if word not in _KINDS:
        raise keys.error("model_type", f"expected boson or spin, got {word!r}")
    return asked if asked and asked in _KINDS.values() and not default else _KINDS[word]


def _std_lattice(keys: _Keys) -> tuple[list[int], float]:
    if (solver := keys.text("solver", "DLA")).upper() != "PMWA":
        raise keys.error("solver", f"only input for PMWA, with solver = PMWA, is taken over; this is for {solver}")
    if (kind := keys.text("lattice_type", "square")).lower() != "square":
        raise keys.error("lattice_type", f"PMWA's input has only square, got {kind!r}")
    if keys.whole("nfield", 0):
        raise keys.error("nfield", "not taken over; write a job with model.potential")
    axes, lengths = keys.whole("d", 1), keys.text("l", "8").replace(",", " ").split()
    if not 1 <= axes <= 3:
        raise keys.error("D", f"expected 1, 2 or 3, got {axes}")
    if len(lengths) not in (1, axes) or not all(length.isdecimal() for length in lengths):
        raise keys.error("L", f"expected one whole number, or D = {axes} of them, got {' '.join(lengths)!r}")
    return [int(length) for length in lengths] * (axes // len(lengths)), keys.number("beta", default=10.0)


def convert(path: Path, text: str, kind: str | None = None) -> Converted:
    """Keys that are absent take DSQSS's defaults, which differ between its two files."""
    keys, notes = _Keys(path, text), list[str]()
    standard = any(key in keys.left for key in _ONLY_IN_STD)
    kind = _kind(keys, "spin" if standard else "", kind, notes)
    spins = kind == "xxz"
    if standard:
        size, beta = _std_lattice(keys)
        t, v, mu = (
            keys.number(*[name] * spins, key, default=0.0) for name, key in (("jxy", "t"), ("jz", "v"), ("h", "mu"))
        )
        eta = keys.number("gamma", "g", default=0.0) / (2 if spins else 1)
    else:
        size, beta = _lattice_xml(path.parent / keys.text("latfile", "lattice.xml"))
        beta = given if math.isfinite(given := keys.number("beta", default=math.inf)) else beta
        t, v = keys.number("tb", "t", default=1.0), keys.number("vbb", "v", default=3.0)
        mu, eta = keys.number("mu", default=1.0), keys.number("g", default=0.2)
    if (pattern := keys.whole("cb", 0)) not in _INITIAL:
        raise keys.error("CB", f"expected 0, 1 or 2, got {pattern}")
    model = {"spin": 0.5, "Jxy": 0.0 - t, "Jz": 0.0 - v, "h": mu} if spins else {"t": t, "V": v, "mu": mu}
    sections = {
        "model": {"kind": kind, **model},
        "lattice": {"kind": {1: "chain", 2: "square"}.get(len(size), "cubic"), "size": size},
        "run": {
            "beta": beta,
            "eta": eta,
            "sweeps": keys.whole("nset", 10) * keys.whole("nmcs", 1000),
            "seed": keys.whole("seed", 31415 if standard else 13) % 2**32,
            "initial": _INITIAL[pattern],
        },
    }
    if keys.left:
        notes.append(
            "not needed, and so not used: " + ", ".join(f"{key} = {value}" for key, value in keys.left.items())
        )
    return Converted(sections, notes)
