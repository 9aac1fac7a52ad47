"""Adding terms to a Hamiltonian. Those on the same sites are summed, and each sum takes the plainest form that it has.

So Sx Sx + Sy Sy becomes a hop, and a field becomes part of the sites. A model runs as fast however it was written.
"""

import collections
import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pmwa_dask._errors import Refused
from pmwa_dask._lattice.lattice import ORIGIN
from pmwa_dask._model.bonds import Bond
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.site_types import SiteType, SiteTypes
from pmwa_dask._model.terms import Site, Term, hopping, interaction
from pmwa_dask._ndarrays import Reals

ROUNDING = 1e-12  # of the largest element among the terms of a sum


def _in_order(term: Term, sites: Sequence[Site], site_types: SiteTypes) -> Any:
    """Its matrix, with its sites in that order."""
    shape = term.shape(site_types)
    states = np.arange(np.prod(shape)).reshape(shape).transpose([term.sites.index(site) for site in sites]).ravel()
    return term.matrix(site_types)[states][:, states]


def _summed(terms: Sequence[Term], site_types: SiteTypes) -> Term:
    """On the sites of the first, and with the name of the first that has one."""
    sites, name = terms[0].sites, next((term.name for term in terms if term.name), "model")
    matrices = [_in_order(term, sites, site_types) for term in terms]
    total, small = sum(matrices[1:], matrices[0]), ROUNDING * max(abs(matrix).max() for matrix in matrices)
    if abs(total - total.conj().T).max() > small:
        raise Refused(
            name,
            "it is not Hermitian, even with the other terms on the same sites; write conjugate = true in it to add "
            "its Hermitian conjugate",
        )
    total = (total + total.conj().T) / 2
    real, imaginary = (np.where(np.abs(part) > small, part, 0.0) for part in (total.data.real, total.data.imag))
    total.data = real + 1j * imaginary
    return Term.of_matrix(sites, total, name)


def _as_bond(term: Term, site_types: SiteTypes) -> Term:
    """In the form of a `Bond`, if it is one."""
    if len(term.sites) != 2:
        return term
    nearest, matrix = Bond.nearest(term, site_types), term.matrix(site_types)
    bond = term._replace(products=hopping(nearest.hopping) + interaction(nearest.coupling), elements=())
    rest, small = matrix - bond.matrix(site_types), ROUNDING * abs(matrix).max()
    after, before = (abs(rest) > small).nonzero()
    if (after != before).any():
        return term
    table = rest.diagonal().real.reshape(term.shape(site_types))
    return bond._replace(table=tuple(map(tuple, table.tolist())) if len(after) else ())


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


def _with_site_terms(hamiltonian: Hamiltonian, terms: dict[int, Term]) -> Hamiltonian:
    """By site of the cell."""
    site_types, numbers = hamiltonian.site_types, range(hamiltonian.lattice.sites_per_cell)
    whole = [terms.get(number, Term((Site(ORIGIN, number),))).matrix(site_types).toarray() for number in numbers]
    changing = [matrix - np.diag(matrix.diagonal()) for matrix in whole]
    if field := _transverse_field(changing, site_types):
        changes: dict[str, Any] = {"eta": hamiltonian.eta + abs(field), "transverse": field}
        changes["transverse_name"] = terms[0].name
    else:
        rest = (Term.of_matrix(term.sites, changing[number], term.name) for number, term in terms.items())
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
