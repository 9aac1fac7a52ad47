"""DSQSS's PMWA input, `std.in` or `param.in` with its `lattice.xml`, as the sections of a job."""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple

from pmwa_dask._host.disk import is_file
from pmwa_dask._input.text import clipped
from pmwa_dask._job.dsqss.keys import Keys, is_zero
from pmwa_dask._job.dsqss.lattice import size_and_beta
from pmwa_dask._job.syntax.reading import read_text

_INITIAL = {0: "empty", 1: "checkerboard", 2: "random"}
_KINDS = {"boson": "bosons", "spin": "xxz"}
_BOUNDARIES = dict.fromkeys(("true", "1", "periodic"), "periodic") | dict.fromkeys(("false", "0", "open"), "open")
_ONLY_IN_STD = ("solver", "lattice_type", "d", "l")
_TELLING = (*_ONLY_IN_STD, "latfile", "nmcs", "nset", "runtype", "model_type")


class Converted(NamedTuple):
    sections: dict[str, Any]
    notes: list[str]  # what was not taken over, or had to be assumed


def is_dsqss(text: str) -> bool:
    """By its keys, which no job file has."""
    text = "\n" + text.lower()
    return not re.search(r"\n[ \t]*+\[ *model *\]", text) and bool(
        re.search(rf"\n[ \t]*+({'|'.join(_TELLING)})[ \t]*+=", text)
    )


def _unnamed_kind(keys: Keys) -> str:
    """param.in does not say: DSQSS has a program for each kind, and both read the same keys."""
    choose = "add model_type = boson or spin, or pass --set model.kind=bosons or xxz"
    sibling = keys.path.with_name("std.in")
    if sibling != keys.path and is_file(sibling):
        word = Keys(sibling, read_text(sibling)).text("model_type", default="spin", also=("model",))
        why = "the std.in beside it says"
    elif any(not is_zero(keys.left.get(key, "0")) for key in ("ub", "u", "ubb")):
        word, why = "boson", "only bosons have a U"
    else:
        raise keys.error("model_type", f"missing: this file may be for bosons (pmwa_B) or for spins (pmwa_H); {choose}")
    program = "pmwa_H" if word.lower() == "spin" else "pmwa_B"
    keys.notes.append(f"read as input for {program}, as {why}; to choose, {choose}")
    return word


def _kind(keys: Keys, default: str, asked: str | None) -> str:
    if not {"model_type", "model"} & keys.left.keys() and not default and asked is None:
        default = _unnamed_kind(keys)
    word = keys.text("model_type", default=default or "boson", also=("model",)).lower()
    if word not in _KINDS:
        raise keys.error("model_type", f"expected boson or spin, got {clipped(word)!r}")
    return asked if asked and asked in _KINDS.values() and not default else _KINDS[word]


def _std_lattice(keys: Keys) -> tuple[list[int], float]:
    if (solver := clipped(keys.text("solver", default="DLA"))).upper() != "PMWA":
        raise keys.error(
            "solver",
            f"only input for PMWA, with solver = PMWA, is taken over in this format; this is for {solver}. For dla, "
            "give a std.toml with [hamiltonian], [lattice] and [parameter]",
        )
    for key in "lattice_type", "lattice":
        if (kind := keys.text(key, default="square")).lower() not in ("square", "hypercubic"):
            raise keys.error(key, f"PMWA's input has only square, got {clipped(kind)!r}; write a job with lattice.kind")
    if keys.whole("nfield", 0):
        raise keys.error("nfield", "not taken over; write a job with model.potential")
    axes, lengths = keys.whole("d", 1, also=("dim",)), keys.text("l", default="8").replace(",", " ").split()
    if not 1 <= axes <= 3:
        raise keys.error("D", f"expected 1, 2 or 3, got {axes}")
    if len(lengths) not in (1, axes) or not all(re.fullmatch(r"\d{1,18}", length) for length in lengths):
        raise keys.error("L", f"expected one whole number, or D = {axes} of them, got {clipped(' '.join(lengths))!r}")
    return [int(length) for length in lengths] * (axes // len(lengths)), keys.number("beta", default=10.0)


def _boundary(keys: Keys, axes: int) -> dict[str, Any]:
    words = re.findall(r"[^\s,\[\]\"']+", keys.text("bc", default="true").lower())
    if len(words) not in (1, axes) or not all(word in _BOUNDARIES for word in words):
        raise keys.error("bc", "expected true for periodic or false for open, once or for each axis, as in bc = false")
    found = [_BOUNDARIES[word] for word in words]
    if "open" not in found:
        return {}
    keys.notes.append("bc is honoured; DSQSS's own PMWA passes over it, and keeps every axis periodic")
    return {"boundary": found if len(found) > 1 else "open"}


def _site(keys: Keys, spins: bool) -> dict[str, Any]:
    """The states of a site and their interaction. M is the most particles on it, or twice its spin."""
    most, repulsion = keys.whole("m", 1, also=("nmax",)), keys.number("ub", "u", default=0.0, also=("ubb",))
    if most < 1:
        raise keys.error("M", f"must be at least 1, got {most}")
    if most > 1:
        if spins and repulsion:
            raise keys.error("U", "spins have no U; for a single-ion anisotropy, remove it and pass --set model.D=...")
        meaning = f"spin {most / 2:g}" if spins else f"nmax = {most}"
        keys.notes.append(f"read as {meaning}; DSQSS's own PMWA has only two states on a site")
        return {"spin": most / 2} if spins else {"nmax": most, "U": repulsion}
    if repulsion:
        sites = "spins 1/2; remove it" if spins else "hard-core bosons; for soft-core ones, add one such as M = 4"
        keys.notes.append(f"U = {repulsion:g} has no effect on {sites}")
    return {"spin": 0.5} if spins else {}


def _run(keys: Keys, standard: bool) -> dict[str, Any]:
    run: dict[str, Any] = {
        "sweeps": keys.whole("nset", 10) * keys.whole("nmcs", 1000),
        "seed": keys.whole("seed", 31415 if standard else 13) % 2**32,
    }
    named, pattern = "cb" in keys.left, keys.whole("cb", 0)
    if pattern not in _INITIAL:
        raise keys.error("CB", f"expected 0, 1 or 2, got {pattern}")
    return run | ({"initial": _INITIAL[pattern]} if named else {})


def convert(path: Path, text: str, kind: str | None = None) -> Converted:
    """Keys that are absent take DSQSS's defaults, which differ between its two files."""
    keys = Keys(path, text)
    standard = any(key in keys.left for key in _ONLY_IN_STD)
    kind = _kind(keys, "spin" if standard else "", kind)
    spins = kind == "xxz"
    if standard:
        size, beta = _std_lattice(keys)
        t, v, mu = (
            keys.number(*[name] * spins, key, default=0.0) for name, key in (("jxy", "t"), ("jz", "v"), ("h", "mu"))
        )
        eta = keys.number("gamma", "g", default=0.0) / (2 if spins else 1)
    else:
        size, beta = size_and_beta(path.parent / keys.text("latfile", default="lattice.xml"))
        beta = given if math.isfinite(given := keys.number("beta", default=math.inf)) else beta
        t, v = keys.number("tb", "t", default=1.0), keys.number("vbb", "v", default=3.0, also=("vb1",))
        mu, eta = keys.number("mu", default=1.0), keys.number("g", default=0.2)
    couplings = {"Jxy": 0.0 - t, "Jz": 0.0 - v, "h": mu} if spins else {"t": t, "V": v, "mu": mu}
    lattice = {"kind": {1: "chain", 2: "square"}.get(len(size), "cubic"), "size": size}
    sections = {
        "model": {"kind": kind, **couplings, **_site(keys, spins)},
        "lattice": lattice | _boundary(keys, len(size)),
        "run": {"beta": beta, "eta": eta, **_run(keys, standard)},
    }
    return Converted(sections, keys.finish())
