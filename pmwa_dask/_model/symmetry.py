"""Symmetries that turn one ordered state into another, so that a chain need not visit both."""

import collections
import functools
import math
import operator
from collections.abc import Mapping

import numpy as np

from pmwa_dask._lattice.lattice import AXES
from pmwa_dask._lattice.signs import Signs
from pmwa_dask._model.bonds import Bond
from pmwa_dask._model.disorder import cells_in_parts, site_census
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.filling import densities_of
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.potential import potential_of
from pmwa_dask._model.site_types import SiteTypes
from pmwa_dask._model.terms import Term
from pmwa_dask._ndarrays import Reals, Rows


def _is_nothing(rest: Reals, whole: Reals) -> bool:
    return bool(np.abs(rest).max(initial=0.0) <= 1e-13 * np.abs(whole).max())


def _is_linear(energies: Reals) -> bool:
    """In the state of each site, with no product of the two."""
    axes = range(energies.ndim)
    return all(_is_nothing(np.diff(np.diff(energies, axis=a), axis=b), energies) for a in axes for b in axes)


def _transposed(table: Rows) -> Rows:
    return tuple(zip(*table, strict=True))


def _tables(hamiltonian: Hamiltonian) -> list[Reals]:
    return [np.array(table) for table in {bond.table for bond in hamiltonian.bonds if bond.table}]


def are_fields_linear(hamiltonian: Hamiltonian) -> bool:
    """Whether what a bond adds to the cost of a particle at one end is linear in the state of the other."""
    from_each_end = (each for table in _tables(hamiltonian) for each in (table, table.T))
    return all(_is_nothing(np.diff(np.diff(each, axis=0), 2), each) for each in from_each_end)


def is_swap_linear(hamiltonian: Hamiltonian) -> bool:
    """Whether swapping particles and holes changes the energy by an amount that the sites' mean states give."""
    terms = [site.onsite for site in hamiltonian.site_types.types] + _tables(hamiltonian)
    return all(_is_linear(np.flip(term) - term + np.abs(term).max()) for term in terms)


def _flip_reverses(ensemble: Ensemble) -> bool:
    """M counts particles from the empty lattice, so for bosons that takes sublattices of one size."""
    middles = ensemble.hamiltonian.site_types.by_site(lambda site: site.values.mean())
    return swaps_particles(ensemble) and not (middles.any() and middles @ site_census(ensemble.hamiltonian).signs)


def _potential_survives(hamiltonian: Hamiltonian, mirror: int | None) -> bool:
    """A mirror along that axis, or else the inversion, which also reverses the sites of a cell."""
    if (potential := potential_of(hamiltonian)) is None:
        return True
    lattice, flipped = hamiltonian.lattice, [mirror in (None, axis) for axis in range(AXES)]
    for cells in cells_in_parts(lattice):
        image = potential(np.where(flipped, np.subtract(lattice.size, 1) - cells, cells))
        if not np.allclose(potential(cells), image[:, ::-1] if mirror is None else image, rtol=1e-12, atol=0):
            return False
    return True


def _reflection_reverses(hamiltonian: Hamiltonian, sublattices: Signs) -> bool:
    lattice = hamiltonian.lattice
    if hamiltonian.site_types.differ or any(bond.table != _transposed(bond.table) for bond in hamiltonian.bonds):
        return False
    if lattice.name == "honeycomb":
        return len(set(sublattices.in_cell)) > 1 and _potential_survives(hamiltonian, None)
    if lattice.name in ("chain", "square", "cubic"):
        even = (axis for axis in range(AXES) if sublattices.alternates[axis] and lattice.size[axis] % 2 == 0)
        return any(_potential_survives(hamiltonian, axis) for axis in even)
    return False


@functools.lru_cache(maxsize=4)
def swaps_sublattices(ensemble: Ensemble) -> bool:
    """Whether a symmetry is known to reverse M: a translation, a mirror, an inversion, or flipping every spin."""
    hamiltonian, sublattices = ensemble.hamiltonian, ensemble.hamiltonian.sublattices
    assert sublattices is not None
    if hamiltonian.has_random_lattice:
        return _flip_reverses(ensemble)
    if _reflection_reverses(hamiltonian, sublattices):
        return True
    translation_reverses = any(map(operator.mul, sublattices.alternates, hamiltonian.lattice.periodic))
    return not hamiltonian.has_potential and (translation_reverses or _flip_reverses(ensemble))


def particle_fields(hamiltonian: Hamiltonian) -> Reals:
    """For each site of a cell in the bulk, the energy of a particle among half-filled neighbours, with no potential."""
    lattice = hamiltonian.lattice
    fields = hamiltonian.site_types.by_site(lambda site: (site.onsite[-1] - site.onsite[0]) / (site.states - 1))
    for bond in hamiltonian.bonds:
        share = lattice.count(bond.step) / math.prod(lattice.size) * (1 - hamiltonian.dilution)
        energies = hamiltonian.energies(bond)
        for site, own in (bond.site_a, energies), (bond.site_b, energies.T):
            fields[site] += share * (own[-1] - own[0])[[0, -1]].mean() / (len(own) - 1)
    middles = hamiltonian.site_types.by_site(lambda site: site.values.mean())
    for tail in hamiltonian.tails:
        couplings = tail.coupling * tail.strengths * tail.shares(lattice) * (1 - hamiltonian.dilution)
        for own, other in tail.sites.T, tail.sites.T[::-1]:
            fields += np.bincount(own, couplings * middles[other], len(fields))
    return fields


def allows_half_filling(ensemble: Ensemble) -> bool:
    wanted = ensemble.wanted_densities.items()
    return all(density == densities_of(ensemble.hamiltonian, sites).middle for sites, density in wanted)


def _survives_swap(term: Term, site_types: SiteTypes) -> bool:
    """And adds no field to `particle_fields`, as the bond that stands for it would if that had a coupling of n to n."""
    has_bosons = any(site_types.at(site.number).values.mean() for site in term.sites)
    if has_bosons and len(term.sites) == 2 and Bond.nearest(term, site_types).coupling:
        return False
    entries, last = term.entries(site_types), math.prod(term.shape(site_types)) - 1
    swapped = np.array([entries.get((last - after, last - before), 0.0) for after, before in entries])
    values = np.array(list(entries.values()))
    return not entries or _is_nothing(swapped - values, values)


@functools.lru_cache(maxsize=16)
def swaps_particles(ensemble: Ensemble) -> bool:
    """Whether flipping every spin, or swapping particles and holes, leaves the Hamiltonian as it is."""
    hamiltonian, lattice, types = ensemble.hamiltonian, ensemble.lattice, ensemble.hamiltonian.site_types.types
    if hamiltonian.has_potential or not is_swap_linear(hamiltonian):
        return False
    if not all(_survives_swap(term, hamiltonian.site_types) for term in hamiltonian.other_terms):
        return False
    if not all(np.allclose(site.raising, site.raising[::-1]) for site in types):
        return False
    if not allows_half_filling(ensemble):
        return False
    for bond in hamiltonian.bonds:  # sites at an open edge or a vacancy have fewer neighbours
        if hamiltonian.has_random_lattice or lattice.count(bond.step) < math.prod(lattice.size):
            energies = hamiltonian.energies(bond)
            if not _is_nothing(np.flip(energies) - energies, energies):
                return False
    for tail in hamiltonian.tails:
        is_uneven = hamiltonian.has_random_lattice or tail.shares(lattice).min() < 1
        if is_uneven and tail.coupling and any(site.values.mean() for site in types):
            return False
    largest = max(np.abs(site.onsite).max() for site in types)
    return bool(np.abs(particle_fields(hamiltonian)).max() <= 1e-14 * largest)


@functools.lru_cache(maxsize=16)
def alike_sites(ensemble: Ensemble) -> list[list[int]]:
    """Groups of the named sites that a symmetry may turn into each other: no term or number tells them apart."""
    hamiltonian = ensemble.hamiltonian
    if hamiltonian.has_potential or hamiltonian.has_random_lattice:
        return []
    types = map(hamiltonian.site_types.at, range(hamiltonian.named_sites))
    numbers = {site: particles for sites, particles in ensemble.fixed for site in sites}
    colours: list[object] = [
        (own.values.tobytes(), own.onsite.tobytes(), numbers.get(site)) for site, own in enumerate(types)
    ]
    for _ in colours:  # each round splits a colour by the bonds of its sites, and the colours at their far ends
        ends = [collections.Counter[object]() for _ in colours]
        for bond in hamiltonian.rough_bonds:
            a, b = bond.sites
            for own, other, table in (a, b, bond.table), (b, a, _transposed(bond.table)):
                ends[own][abs(bond.hopping), bond.coupling, table, colours.index(colours[other])] += bond.acts
        colours = [(colours.index(colour), +met) for colour, met in zip(colours, ends, strict=True)]
    groups = [[site for site, other in enumerate(colours) if other == colour] for colour in colours]
    return [group for site, group in enumerate(groups) if group[0] == site and len(group) > 1]


def densities_by_site(hamiltonian: Hamiltonian) -> dict[str, float]:
    """The names of their series, each with its value at half filling."""
    if not hamiltonian.named_sites:
        return {}
    shares, at = site_census(hamiltonian).counts / math.prod(hamiltonian.lattice.size), hamiltonian.site_types.at
    return {f"density_{site}": float(share * at(site).values.mean()) for site, share in enumerate(shares)}


def energy_of_swap(hamiltonian: Hamiltonian, means: Mapping[str, Reals | float]) -> Reals:
    """What that swap adds to the energy per site, from the fields and the `means` of a state, by their series."""
    lattice, signs, fields = hamiltonian.lattice, hamiltonian.sublattices, particle_fields(hamiltonian)
    uniform, alternating, by_site = fields.mean(), 0.0, np.zeros(())
    if (middles := densities_by_site(hamiltonian)) and middles.keys() <= means.keys():
        excesses = [means[name] - middle for name, middle in middles.items()]
        by_site = np.asarray(sum(map(operator.mul, fields - uniform, excesses))) / len(fields)
    elif signs and hamiltonian.site_types.differ and not any(signs.alternates):
        alternating = (fields - uniform) @ signs.in_cell / len(fields)
    if potential := potential_of(hamiltonian):
        for cells in cells_in_parts(lattice):
            values = potential(cells)
            uniform += values.sum() / lattice.sites
            if signs:
                alternating += np.vdot(values, signs.of(cells)) / lattice.sites
    excess = means["density"] - densities_of(hamiltonian).middle
    return np.asarray(-2 * (uniform * excess + alternating * means.get("staggered_order", 0.0) + by_site))
