"""What to write, for a key that is missing, unknown, or of the wrong form."""

import re
from collections.abc import Mapping
from typing import Any

from pmwa_dask._input.misspelt import suggestion
from pmwa_dask._job.kinds import KINDS
from pmwa_dask._job.sections.cell import CELLS
from pmwa_dask._job.syntax.formulas import MAY_FOLLOW, names_a_key

_MISSING = {
    "model.kind": "write " + " or ".join(f'kind = "{name}"' for name in KINDS),
    "lattice.kind": 'write one such as kind = "square"',
    "run.beta": "write the inverse temperature, such as beta = 16.0, or else temperature = 0.25",
    "run.eta": "write eta = 0 for the model as it stands, or a source field such as eta = 0.05, which lets workers "
    "share a large lattice",
}
_OTHER_NAMES = {
    "temp kt": "write temperature in [run], such as temperature = 0.25",
    "term interactions operators": "write each term of your own as a table [[model.terms]]",
    "hy": 'write it in [[model.terms]], with operators = [["Sy", offset]]',
    "s": "write spin in [model], such as spin = 1.5",
    "filling rho": "write density in [model] to tune mu to it, or particles in [run] for a fixed number",
    "hz": "for the term -hz Sz, write h in [model]",
    "bc pbc periodic": 'write boundary = "periodic" or "open" in [lattice]',
    "nmcs mcs steps nsteps": "write sweeps in [run], such as sweeps = 10000",
    "samples": "sweeps in [run] is the length of a run, and a list in model.disorder_seed gives samples of disorder",
    "ntherm warmup equilibration": "write thermalization in [run], such as thermalization = 1000",
    "dim dimension": 'lattice.kind sets the dimension, as in kind = "square"',
    "lx ly lz nx ny nz width": "size in [lattice] lists the cells along every axis, as in size = [16, 4]",
    "n": "size in [lattice] lists the cells along every axis, and particles in [run] fixes the number of bosons",
}
"""By the names, in small letters, that other programs use. Each hint holds whatever else the job says."""
_MISPLACED = {
    "model.range": "a tail's range is tail_range, and that of correlation functions is range in [measure]",
    "model.seed": "disorder_seed picks a sample of disorder, and seed in [run] seeds the Markov chain",
    "model.field": "a uniform field along z is h, and potential gives a value to each site",
    "model.fields": "a uniform field along z is h, and potential gives a value to each site",
    "lattice.d": _OTHER_NAMES["dim dimension"],
    "run.t": "write temperature in [run], or the hopping t in [model]",
    "run.source": "the strength of the source is eta, and source in [model] sets its signs",
    "measure.density": "every run measures it",
    "measure.magnetization": "every run measures it",
}
"""Names that would mean something else if they were moved to the section that has them."""
_SIZE_NAMES = ("l", "length", "shape")
_OF_SOME_BONDS = re.compile(r"(?:j|jz|jxy|t|v)_?(?:\d|'|p|prime|perp|par|rung|leg|nnn)")


def _value_of(key: str, keys: Mapping[Any, Any]) -> Any:
    return next((value for name, value in keys.items() if str(name).lower() == key), None)


def kind_in(keys: Mapping[Any, Any]) -> str:
    """The word for `kind` in a section that is not validated yet."""
    return str(_value_of("kind", keys)).strip().lower()


def _axes(lattice: Mapping[Any, Any]) -> int | None:
    cell = CELLS.get(kind_in(lattice))
    return len(cell.sites[0]) if cell else None


def size_hint(given: Any, axes: int | None) -> str:
    """From 16, "16x16", or a list of lengths to scan."""
    plain = isinstance(given, int | float | str | list | tuple)
    lengths = [int(float(word)) for word in re.findall(r"\d{1,9}(?:\.\d+)?", str(given)[:80] if plain else "")] or [16]
    axes = axes or (len(lengths) if 1 < len(lengths) <= 3 else 2)
    if len(lengths) in (1, axes):
        return f"write size = {lengths * (axes // len(lengths))}"
    return f"to scan these lengths, write size = {[[length] * axes for length in lengths]}"


def for_unknown(key: str, value: Any, neighbours: Mapping[Any, Any], section: str | None = None) -> str:
    """For a name that other programs use, or else nothing. No hint may lead to another model than the one meant."""
    name, kind = key.lower(), kind_in(neighbours)
    if name in _SIZE_NAMES:
        return f"{size_hint(value, _axes(neighbours))} in [lattice], with the cells along each axis"
    if name in ("gamma", "hx", "omega") and kind in KINDS and (field := KINDS[kind].transverse):
        return f"this model's transverse field is {field.key}, with its own unit and sign"
    if name == "delta" and kind == "xxz":
        return "if it is the anisotropy Jz/Jxy, write both couplings: Jxy, and Jz as Delta times Jxy"
    if _OF_SOME_BONDS.fullmatch(name):
        return (
            'a coupling of only some bonds is written on those bonds: list lattice.bonds, with lattice.kind = "custom"'
        )
    other = next((hint for names, hint in _OTHER_NAMES.items() if name in names.split()), "")
    return _MISPLACED.get(f"{section}.{name}", other)


def for_fault(path: str, data: Mapping[str, Any]) -> str:
    """To follow the cause of a fault in this `section.key`."""
    section, _, key = path.partition(".")
    keys = data.get(section, {})
    kind = KINDS.get(kind_in(keys)) if section == "model" else None
    if key not in keys:
        hint = kind.missing.get(key) if kind else _MISSING.get(path)
        hint = size_hint(None, _axes(keys)) if path == "lattice.size" else hint
        return f": in [{section}], {hint}" if hint else ""
    value = keys[key]
    if kind and key not in kind.section.model_fields:
        return f"; {for_unknown(key, value, keys, section) or suggestion(key, kind.section.model_fields)}"
    if path == "lattice.size" and isinstance(value, int | float | str):
        return f"; {size_hint(value, _axes(keys))}"
    if (
        path == "run.beta"
        and isinstance(value, str | float)
        and str(value).lower().lstrip("+ ").startswith(("inf", "∞"))
    ):
        return "; for the ground state, raise beta until the results stop changing, as in beta = [16, 32, 64]"
    if path in MAY_FOLLOW and isinstance(value, str) and names_a_key(value):
        return '; to make it follow the size or one other key, write one such as "2*L", "L^2", "1/L" or "0.371*U"'
    return ""
