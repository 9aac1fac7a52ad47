"""The `std.toml` of DSQSS's directed-loop program dla, as the sections of a job."""

import itertools
import math
import re
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, cast

from pmwa_dask._input.text import clipped
from pmwa_dask._input.values import as_real, as_whole, real, sweep_count
from pmwa_dask._job.checks.consistency import MOST_SLICES
from pmwa_dask._job.dsqss.cell import Ends, TypedLattice, lattice_in
from pmwa_dask._job.dsqss.elements import model_of_elements
from pmwa_dask._job.dsqss.tables import Table, as_text
from pmwa_dask._job.sections.cell import CUSTOM
from pmwa_dask._job.sections.measure import MOST_MOMENTA
from pmwa_dask._job.syntax.reading import parse_toml

_NOT_NEEDED = """
    algfile cfoutfile ckoutfile latfile ndecor nmcsd nmcse npre nsegmax ntherm nvermax outfile runtype sfoutfile
    simulationtime
""".split()  # noqa: SIM905
_MOST_LISTED = 30
_count: Callable[[Any], int] = cast(Any, sweep_count(1).func)
_positive: Callable[[Any], float] = cast(Any, real(positive=True).func)

Terms = dict[str, float]


class _Model(NamedTuple):
    kind: str
    site_keys: tuple[str, ...]
    bond_keys: tuple[str, ...]
    bond_sign: int


_MODELS = {"spin": _Model("xxz", ("h", "D"), ("Jxy", "Jz"), -1), "boson": _Model("bosons", ("mu", "U"), ("t", "V"), 1)}


def is_dla(text: str) -> bool:
    """PMWA's input may have a [hamiltonian] too, but it names its solver or has no lattice in dla's words."""
    lines = "\n" + text.lower()

    def has(start: str) -> bool:
        return re.search(rf"\n[ \t]*+(?:{start})", lines) is not None

    if has(r"""\[ *model *\]|solver[ \t]*+=[ \t]*+(?:["']pmwa|\w)"""):
        return False
    hamiltonian = has(r"""\[*+[ \t]*+["']?hamiltonian["']?[ \t]*+[].=]""")
    lattice = has(r"""lattice[ \t]*+(?:\.|=[ \t]*+["'{])|dim[ \t]*+=|\[*+ *(?:lattice\.)?unitcell""")
    model = hamiltonian and has(r"""model[ \t]*+=[ \t]*+["']""") and not has("latfile")
    return (hamiltonian and lattice) or ((model or lattice) and has(r"\[parameter\]")) or has(r"\[\[interactions\]\]")


def _by_type(table: Table, keys: tuple[str, ...], used: Collection[int], part: str, notes: list[str]) -> list[Terms]:
    """The terms of each type of site or bond. The last value of the shorter list serves for the remaining types."""
    lists = {key: table.listed(key, as_real, 0.0) for key in keys}
    count = max(map(len, lists.values()))
    if max(used) >= count:
        raise table.error(keys[0], f"a {part} has type {max(used)}, so list a value for each type from 0 to that")
    for key, values in lists.items():
        serving = {min(each, len(values) - 1) for each in used}
        if idle := [f"{value:g}" for each, value in enumerate(values) if each not in serving]:
            notes.append(
                f"{table.place_of(key)}: {clipped(', '.join(idle))} in its list has no effect: the list has a value "
                f"for each type of {part}, and this lattice has only type {clipped(', '.join(map(str, sorted(used))))}"
            )
    return [{key: values[min(each, len(values) - 1)] for key, values in lists.items()} for each in range(count)]


def _shared(parts: list[Terms]) -> Terms:
    """Takes out of the parts what they all have."""
    shared = {key: value for key, value in parts[0].items() if all(part[key] == value for part in parts)}
    for part, key in itertools.product(parts, shared):
        del part[key]
    return shared


def _summed(lattice: TypedLattice, by_type: list[Terms] | dict[int, Terms]) -> dict[Ends, Terms]:
    """A bond that is listed twice acts twice."""
    bonds: dict[Ends, Terms] = {}
    for (start, end, offset), each in lattice.bonds:
        if not lattice.is_cut(offset):
            back = end, start, tuple(-x for x in offset)
            before = bonds.setdefault(back if back in bonds else (start, end, offset), {})
            before |= {key: before.get(key, 0.0) + value for key, value in by_type[each].items()}
    return bonds


def _named_model(table: Table, lattice: TypedLattice, notes: list[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    if (model := _MODELS.get(word := table.take("model", as_text).lower())) is None:
        raise table.error("model", f"expected spin or boson, got {clipped(word)!r}")
    most = table.take("M", partial(as_whole, least=1), 1)
    on_site = _by_type(table, model.site_keys, set(lattice.site_types), "site", notes)
    on_bond = _by_type(table, model.bond_keys, {each for _, each in lattice.bonds} or {0}, "bond", notes)
    on_bond = [{key: model.bond_sign * value + 0.0 for key, value in terms.items()} for terms in on_bond]
    table.spare(*(key for key, value in table.left.items() if value == 0))  # terms that are not there
    sites, bonds = [dict(on_site[each]) for each in lattice.site_types], _summed(lattice, on_bond)
    if any(any(terms.values()) for terms in sites) and lattice.has_lone_site:
        notes.append(f"a site without a bond keeps its {' and '.join(model.site_keys)}; dla leaves them out there")
    parts = list(bonds.values()) or on_bond[:1]
    keys = {
        "kind": model.kind,
        **({"spin": most / 2} if word == "spin" else {"nmax": most}),
        **dict.fromkeys(model.bond_keys, 0.0),
        **_shared(parts),
        **{key: value for key, value in _shared(sites).items() if value},
    }
    return keys, _cell(lattice, sites, bonds)


def _model_of_elements(table: Table, lattice: TypedLattice, notes: list[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The bonds couple nothing. They give the lattice its shape and its sublattices."""
    keys, sites = model_of_elements(table, lattice, notes)
    bonds: dict[Ends, Terms] = _summed(lattice, {each: {} for _, each in lattice.bonds})
    return keys | _shared(sites), _cell(lattice, sites, bonds)


def _cell(lattice: TypedLattice, sites: list[Terms], bonds: dict[Ends, Terms]) -> dict[str, Any]:
    if lattice.kind != CUSTOM:
        return {}
    tables = [{"position": position} | own for position, own in zip(lattice.positions, sites, strict=True)]
    return {
        "sites": tables if any(sites) else lattice.positions,
        "bonds": [{"from": a, "to": b, "offset": list(offset), **own} for (a, b, offset), own in bonds.items()],
    }


def _run(table: Table) -> dict[str, Any]:
    table.spare(*_NOT_NEEDED)
    sets, sweeps = (table.take(key, _count, n) for key, n in (("nset", 10), ("nmcs", 1000)))
    seed = table.take("seed", partial(as_whole, least=-(2**31)), 198212240)
    return {"beta": table.take("beta", _positive), "eta": 0.0, "sweeps": sets * sweeps, "seed": seed % 2**32}


def _momenta(table: Table, lattice: TypedLattice) -> list[list[float]]:
    """In dla's order, which numbers its result lines. Its honeycomb is ours with the axes swapped."""
    axes = slice(None, None, -1 if lattice.kind == "honeycomb" else 1)
    size = lattice.size[axes]
    steps = table.per_axis("ksteps", partial(as_whole, least=0), len(size), 0)
    along = [range(0, n // 2 + 1, step or n // 2 or 1) for n, step in zip(size, steps, strict=True)]
    if (count := math.prod(each[-1] // each.step + 1 for each in along)) > MOST_MOMENTA:
        raise table.error("ksteps", f"gives {count:,} wave vectors, and at most {MOST_MOMENTA:,} are measured")
    return [[m / n for m, n in zip(k, size, strict=True)][axes] for k in itertools.product(*along)]


def _measure(parameter: Table, kpoints: Table, lattice: TypedLattice) -> dict[str, Any]:
    """As in dla, naming a file of wave vectors or of displacements asks for the functions of them."""
    of_k, of_r = (bool(parameter.take(key, as_text, "")) for key in ("wvfile", "dispfile"))
    parameter.spare("ntau")
    kpoints.spare("ksteps")
    if not (of_k or of_r):
        return {}
    if (slices := parameter.take("ntau", partial(as_whole, least=1), 10)) > MOST_SLICES:
        raise parameter.error("ntau", f"must be at most {MOST_SLICES}, got {slices}")
    arrays = ["dynamic_structure_factor", "dynamic_green_function"] * of_k + ["green_function"] * of_r
    return {"arrays": arrays, "slices": slices} | ({"momenta": _momenta(kpoints, lattice)} if of_k else {})


def _extent(lattice: TypedLattice, measure: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    size, words = lattice.size, ["periodic" if ring else "open" for ring in lattice.periodic]
    if lattice.kind == "honeycomb" and (measure or len({*zip(size, words, strict=True)}) > 1):
        notes.append("dla's honeycomb lattice has its two axes the other way round, so its x is y here")
    return {"kind": lattice.kind, "size": size, "boundary": words if len(set(words)) > 1 else words[0]}


def convert(path: Path, text: str) -> tuple[dict[str, Any], list[str]]:
    """The sections, and notes on what was not taken over."""
    file, notes = Table(path, "", parse_toml(path, text), strict=False), list[str]()
    if "interactions" in file.left:
        raise file.error(
            "interactions",
            "this Hamiltonian has no lattice. Put its keys under [hamiltonian] in a std.toml, as in "
            "[[hamiltonian.interactions]], beside [lattice] and [parameter]",
        )
    hamiltonian = file.table("hamiltonian")
    has_elements = "model" not in hamiltonian.left and bool({"sites", "interactions"} & hamiltonian.left.keys())
    is_flat = "beta" in file.left and "parameter" not in file.left
    parameter = file if is_flat else file.table("parameter", strict=False)
    lattice = lattice_in(file, parameter)
    model, cell = (_model_of_elements if has_elements else _named_model)(hamiltonian, lattice, notes)
    measure = _measure(parameter, file.table("kpoints", {}), lattice)
    sections = {"model": model, "lattice": _extent(lattice, measure, notes) | cell, "run": _run(parameter)}
    file.table("algorithm", {}, strict=False).spare("kernel", "extra_shift")
    file.table("displacement", {}, strict=False).spare("distance_only")
    if unused := list(file.unused()):
        more = f" and {len(unused) - _MOST_LISTED:,} more" if len(unused) > _MOST_LISTED else ""
        notes.append(f"not needed, and so not used: {', '.join(unused[:_MOST_LISTED])}{more}")
    return sections | ({"measure": measure} if measure else {}), notes
