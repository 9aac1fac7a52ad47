"""The sites, bonds and terms of a cell in words: how many have which values."""

import collections
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from pmwa_dask._job.job import Job
from pmwa_dask._job.kinds.xxz import XXZ, in_plane
from pmwa_dask._job.sections.cell import CUSTOM
from pmwa_dask._job.syntax.scan import scanned_in
from pmwa_dask._job.terms.couplings import coupling_path
from pmwa_dask._job.terms.tables import ListedTerm, Place
from pmwa_dask._report.text import shown

MOST_LISTED = 6  # sets of values; more are given by their ranges

Values = dict[str, Any]


def _is_graph(job: Job) -> bool:
    """A single cell, which no bond leaves."""
    lattice = job.lattice
    stays = not any(any(bond.offset or ()) for bond in lattice.bonds or ())
    return lattice.kind == CUSTOM and max(lattice.size) == 1 and stays


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _census(job: Job) -> str:
    cell = job.lattice._cell
    terms = _counted(len(job.model.terms), "term") if job.model.terms and not cell.bonds else ""
    return f"{_counted(len(cell.sites), 'site')} and {terms or _counted(len(cell.bonds), 'bond')}"


def graph_name(jobs: Sequence[Job]) -> str:
    """For a title. It is empty unless all these points are on a graph."""
    return f"graph of {_census(jobs[0])}" if all(map(_is_graph, jobs)) else ""


def _of_bonds(job: Job) -> list[Values]:
    """As they act: the model's values where a bond has none, times its scale."""
    found = []
    for bond in job.lattice._cell.bonds:
        keys = vars(job.model) | (own := dict(bond.couplings))
        scale, couplings = keys.get("scale", 1.0), {key: keys[key] for key in job._kind.bond_keys}
        if job._kind is XXZ and any(keys[key] is not None for key in XXZ.beside_bond_keys):
            couplings = in_plane(vars(job.model), own) | {"Jz": keys["Jz"]}
        found.append({key: scale * value + 0.0 for key, value in couplings.items()})
        if keys["bond_energy"]:
            found[-1]["bond_energy"] = shown((scale * np.array(keys["bond_energy"]) + 0.0).tolist())
    return found


def _of_sites(job: Job) -> list[Values]:
    """Their own values alone."""
    return [
        {key: shown(list(value)) if isinstance(value, tuple) else value for key, value in own}
        for own in job.lattice._cell.own
    ]


def _span(key: str, values: Sequence[Any]) -> str:
    if len(distinct := set(values)) == 1:
        return f"{key} = {shown(values[0])}"
    if isinstance(values[0], str):
        return f"several {key}"
    return f"{key} from {min(distinct):.6g} to {max(distinct):.6g}"


def _summary(jobs: Sequence[Job], values_of: Callable[[Job], list[Values]], zeros: bool) -> str:
    """A value that the points of a scan do not share is given by its range. `zeros` keeps a key that is 0 for all."""
    parts = list(zip(*map(values_of, jobs), strict=True))
    by_key = collections.defaultdict(list)
    for key, value in (pair for part in parts for values in part for pair in values.items()):
        by_key[key].append(value)
    keys = [key for key, values in by_key.items() if zeros or any(values)] or list(by_key)
    counts = collections.Counter(
        ", ".join(_span(key, [values[key] for values in part]) for key in keys if key in part[0]) for part in parts
    )
    if len(counts) > MOST_LISTED:
        return f"{len(parts):,} with {len(counts):,} sets of values, " + ", ".join(_span(k, by_key[k]) for k in keys)
    return "; ".join(f"{count:,} with {text or 'the values of the model'}" for text, count in counts.items())


def _distinct(jobs: Sequence[Job]) -> list[Job]:
    """One of each group of points whose sites and bonds have the same values."""

    def values(job: Job) -> tuple[Any, ...]:
        own = scanned_in(job.lattice._site_tables, job.lattice.bonds or ())
        keys = (*job._kind.bond_keys, *job._kind.beside_bond_keys)
        return *(getattr(job.model, key) for key in keys), *own.values()

    return list({values(job): job for job in jobs}.values())


def _number(value: complex) -> str:
    return f"({value:.6g})" if value.imag else f"{value.real:.6g}"


def _at(place: Place) -> str:
    return f"({','.join(map(str, place))})" if isinstance(place, tuple) else f"({place})"


def _form(term: ListedTerm, with_places: bool) -> str:
    places = [_at(place) if with_places else "" for place in term.places]
    if term.matrix:
        where = " ".join(places).strip() or _counted(len(places), "site")
        text = f"[{len(term.matrix)}x{len(term.matrix)} matrix on {where}]"
    else:
        text = " ".join(map("".join, zip(term.operators, places, strict=True)))
    return f"{text} + h.c." if term.conjugate else text


def _terms(terms: Sequence[ListedTerm]) -> str:
    """A few in full, or else how many there are of each form. A scanned coupling is given by its column."""
    if len(terms) > MOST_LISTED:
        forms = collections.Counter(_form(term, with_places=False) for term in terms).most_common(MOST_LISTED)
        rest = len(terms) - sum(count for _, count in forms)
        return "; ".join(f"{count:,} of {form}" for form, count in forms) + (f"; and {rest:,} more" if rest else "")
    parts = []
    for number, term in enumerate(terms, 1):
        factors = [_number(term.coupling * term.scale)]
        if term.is_scanned:
            factors = [] if term.scale == 1 else [_number(term.scale)]
            factors.append(coupling_path(number, term.name).removeprefix("model."))
        parts.append(" ".join([*factors, _form(term, with_places=True)]))
    return "; ".join(parts)


def about_cell(jobs: Sequence[Job]) -> Iterator[tuple[str, str]]:
    """Topics and lines, for the points of one scan. A built-in cell whose sites are alike has none."""
    lattice = jobs[0].lattice
    cell = lattice._cell
    if lattice.kind == CUSTOM and not graph_name(jobs):
        yield "cell", _census(jobs[0])
    if any(bond.couplings for bond in cell.bonds):
        yield "bonds", _summary(_distinct(jobs), _of_bonds, zeros=False)
    if any(cell.own):
        yield "sites", _summary(_distinct(jobs), _of_sites, zeros=True)
    if terms := jobs[0].model.terms:
        yield "terms", _terms(terms)
    if lattice.fields is not None:
        count = _counted(int(np.count_nonzero(lattice.fields)), "site")
        yield "fields", f"on {count}, with {_span('v', [field for field in lattice.fields if field] or [0])}"
