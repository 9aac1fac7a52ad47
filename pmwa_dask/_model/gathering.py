"""Adding terms to a Hamiltonian. Those on the same sites are summed, and each sum takes the plainest form that it has.

So Sx Sx + Sy Sy becomes a hop, and a field becomes part of the sites. A model runs as fast however it was written.
"""

import collections
import dataclasses
import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pmwa_dask._errors import Refused
from pmwa_dask._model.bonds import Bond
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.site_types import SiteType, SiteTypes
from pmwa_dask._model.terms import Entries, Site, Term, hopping, interaction
from pmwa_dask._ndarrays import Reals

ROUNDING = 1e-12  # of the largest element among the terms of a sum


@functools.lru_cache(maxsize=64)
def _renumbered(shape: tuple[int, ...], order: tuple[int, ...]) -> list[int]:
    """The number of each state, once the sites are in that order."""
    return list(np.argsort(np.arange(math.prod(shape)).reshape(shape).transpose(order).ravel()).tolist())


def _in_order(term: Term, sites: Sequence[Site], site_types: SiteTypes) -> Entries:
    """Its matrix, with its sites in that order."""
    new = _renumbered(term.shape(site_types), tuple(map(term.sites.index, sites)))
    return {(new[after], new[before]): value for (after, before), value in term.entries(site_types).items()}


def _rounding(matrices: Iterable[Entries]) -> float:
    return ROUNDING * max((abs(value) for matrix in matrices for value in matrix.values()), default=0.0)


def _summed(terms: Sequence[Term], site_types: SiteTypes) -> Term:
    """On the sites of the first, and with the name of the first that has one."""
    sites, name = terms[0].sites, next((term.name for term in terms if term.name), "model")
    matrices = [_in_order(term, sites, site_types) for term in terms]
    total: Entries = {}
    for matrix in matrices:
        for at, value in matrix.items():
            total[at] = total.get(at, 0.0) + value
    adjoint, small = {at[::-1]: value.conjugate() for at, value in total.items()}, _rounding(matrices)
    if any(abs(value - adjoint.get(at, 0.0)) > small for at, value in total.items()):
        raise Refused(
            name,
            "it is not Hermitian, even with the other terms on the same sites; write conjugate = true in it to add "
            "its Hermitian conjugate",
        )

    def rounded(value: complex) -> complex:
        return complex(*(part if abs(part) > small else 0.0 for part in (value.real, value.imag)))

    means = {at: rounded((value + adjoint.get(at, 0.0)) / 2) for at, value in total.items()}
    return Term(sites, name=name).with_entries(means)


def _as_bond(term: Term, site_types: SiteTypes) -> Term:
    """In the form of a `Bond`, if it is one."""
    if len(term.sites) != 2:
        return term
    nearest, matrix = Bond.nearest(term, site_types), term.entries(site_types)
    bond = term._replace(products=hopping(nearest.hopping) + interaction(nearest.coupling), elements=())
    fitted, small = bond.entries(site_types), _rounding([matrix])
    rest = {at: matrix.get(at, 0.0) - fitted.get(at, 0.0) for at in matrix | fitted}
    left = [at for at, value in rest.items() if abs(value) > small]
    if any(after != before for after, before in left):
        return term
    if not left:
        return bond
    shape = term.shape(site_types)
    table = np.reshape([rest.get((state, state), 0.0).real for state in range(math.prod(shape))], shape)
    if np.ptp(table) <= small:
        table = np.full(shape, table.mean())
    return bond._replace(table=tuple(map(tuple, table.tolist())))


def _is_same(values: Reals) -> bool:
    return bool(np.ptp(values) <= ROUNDING * np.abs(values).max())


def _with_table(site: SiteType, energies: Reals) -> SiteType:
    if not energies.any():
        return site
    return dataclasses.replace(site, table=tuple((energies + (site.table or 0.0)).tolist()))


def _with_site_energies(hamiltonian: Hamiltonian, energies: Sequence[Reals]) -> Hamiltonian:
    """By site of the cell. Fields that differ become a potential, or each site would have a type of its own."""
    site_types, potential = hamiltonian.site_types, hamiltonian.potential
    sites = [site_types.at(number) for number in range(len(energies))]
    fields = np.array([(own[-1] - own[0]) / (site.states - 1) for own, site in zip(energies, sites, strict=True)])
    if not _is_same(fields):
        energies = [own - field * site.values for own, field, site in zip(energies, fields, sites, strict=True)]
        potential = potential._replace(in_cell=tuple((fields + (potential.in_cell or 0.0)).tolist()))
    if not hamiltonian.dilution:  # then only the sum of the constants matters
        mean = float(np.mean([own[0] for own in energies]))
        energies = [own - own[0] + mean for own in energies]
    digits = 13 - int(np.log10(max(np.abs(fields).max(), *(np.abs(own).max() for own in energies)) or 1.0))
    changed = [_with_table(site, own.round(digits)) for site, own in zip(sites, energies, strict=True)]
    numbers = {site: number for number, site in enumerate(dict.fromkeys(changed))}
    site_types = dataclasses.replace(
        site_types, types=tuple(numbers), of_sites=tuple(map(numbers.__getitem__, changed))
    )
    return dataclasses.replace(hamiltonian, site_types=site_types, potential=potential)


def _transverse_field(matrices: Sequence[Any], site_types: SiteTypes) -> float:
    """The g for which these, by site of the cell, are all -g (b + b+); or 0."""
    sources = [site_types.at(number).operators[:2].sum(axis=0) for number in range(len(matrices))]
    field = -float((matrices[0][1, 0] / sources[0][1, 0]).real)
    rests = (np.abs(matrix + field * source).max() for matrix, source in zip(matrices, sources, strict=True))
    return field if max(rests) <= ROUNDING * abs(field) else 0.0


def _dense(term: Term | None, states: int, site_types: SiteTypes) -> Any:
    entries = term.entries(site_types) if term else {}
    matrix = np.zeros((states, states), complex if any(value.imag for value in entries.values()) else float)
    for at, value in entries.items():
        matrix[at] = value
    return matrix


def _with_site_terms(hamiltonian: Hamiltonian, terms: dict[int, Term]) -> Hamiltonian:
    """By site of the cell."""
    site_types, numbers = hamiltonian.site_types, range(hamiltonian.lattice.sites_per_cell)
    whole = [_dense(terms.get(number), site_types.at(number).states, site_types) for number in numbers]
    changing = [matrix - np.diag(matrix.diagonal()) for matrix in whole]
    if field := _transverse_field(changing, site_types):
        changes: dict[str, Any] = {"eta": hamiltonian.eta + abs(field), "transverse": field}
        changes["transverse_name"] = terms[0].name
    else:
        rest = (
            term._replace(elements=tuple(e for e in term.elements if e.after != e.before)) for term in terms.values()
        )
        changes = {"terms": (*hamiltonian.terms, *(term for term in rest if term.acts))}
    hamiltonian = dataclasses.replace(hamiltonian, **changes)
    energies = [matrix.diagonal().real for matrix in whole]
    return _with_site_energies(hamiltonian, energies) if any(own.any() for own in energies) else hamiltonian


@functools.lru_cache(maxsize=16)
def _gathered(own: tuple[Term, ...], more: tuple[Term, ...], site_types: SiteTypes) -> tuple[Term, ...]:
    """A sum takes the place of the first of the `own` terms on its sites."""
    groups = collections.defaultdict(list)
    for term in more:
        groups[frozenset(term.sites)].append(term)
    places = [[term, *groups.pop(frozenset(term.sites), ())] for term in own]
    found = []
    for number, group in enumerate([*places, *groups.values()]):
        if number < len(own) and len(group) == 1:
            found.append(group[0])
        else:
            found.append(_as_bond(_summed(group, site_types), site_types))
    return tuple(term for term in found if term.acts or len(term.sites) == 2)


def with_terms(hamiltonian: Hamiltonian, terms: Iterable[Term]) -> Hamiltonian:
    """Call it once, with all of them. Raises `Refused`, with a term's name, for a sum that is not Hermitian."""
    if not (more := tuple(terms)):
        return hamiltonian
    gathered = _gathered(hamiltonian.terms, more, hamiltonian.site_types.with_field(0.0))
    on_sites = {term.sites[0].number: term for term in gathered if len(term.sites) == 1}
    hamiltonian = dataclasses.replace(hamiltonian, terms=tuple(term for term in gathered if len(term.sites) > 1))
    return _with_site_terms(hamiltonian, on_sites) if on_sites else hamiltonian
