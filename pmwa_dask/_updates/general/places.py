"""Where the general sampler's vertices can stand in a view, as its kernels read that."""

import dataclasses
import functools
import math
from collections.abc import Iterator

import numpy as np

from pmwa_dask._domains.system import System
from pmwa_dask._domains.view import View, kept_with_view
from pmwa_dask._lattice.lattice import AXES
from pmwa_dask._model.disorder import draws, factors_of
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._ndarrays import Integers, Reals, Records, Truths
from pmwa_dask._simulation.layout import Index
from pmwa_dask._updates.general.kernels.tables import NO_PLACE, PLACE, Pairs, Places
from pmwa_dask._updates.general.operators import matrices_of_tails, operators_of
from pmwa_dask._updates.general.scattering import classes_of
from pmwa_dask._worldlines.kernels.alias import PICK, alias_table
from pmwa_dask._worldlines.kernels.tail_pairs import PAIR
from pmwa_dask._worldlines.tail_pairs import tail_pairs


@functools.lru_cache(maxsize=4)
def pairs_of(hamiltonian: Hamiltonian) -> Pairs:
    tails, classes = hamiltonian.tails, classes_of(hamiltonian)
    numbers = np.zeros((len(tails), 2, *(len(hamiltonian.site_types.types),) * 2), np.int64)
    for index, matrix in matrices_of_tails(hamiltonian).items():
        numbers[index] = classes.numbers[matrix]
    lattice = hamiltonian.lattice
    of_tails = [tail_pairs(dataclasses.replace(tail, coupling=1.0), lattice) for tail in tails]
    picks, pairs = [np.empty(0, PICK)], np.empty(0, PAIR)
    for own in of_tails:
        picks.append(own.picks.copy())
        picks[-1]["below"] += len(pairs)
        picks[-1]["above"] += len(pairs)
        pairs = np.concatenate([pairs, own.pairs])
    return Pairs(
        first=np.cumsum(list(map(len, picks))),
        picks=np.concatenate(picks),
        pairs=pairs,
        classes=numbers,
        largest=classes.tables.classes["largest"][numbers].max(axis=(1, 2, 3)),
        size=np.array(lattice.size),
        wraps=np.multiply(lattice.size, lattice.periodic),
        per_cell=lattice.sites_per_cell,
    )


@functools.lru_cache(maxsize=4)
def _offsets(hamiltonian: Hamiltonian) -> Integers:
    """[operator, site, axis]. The last operator stands for the tails."""
    operators = operators_of(hamiltonian)
    offsets = np.zeros((len(operators) + 1, classes_of(hamiltonian).most_sites, AXES), np.int64)
    for number, operator in enumerate(operators):
        offsets[number, : len(operator.term.sites)] = [site.cell for site in operator.term.sites]
    return offsets


def _crosses_an_edge(view: View, anchors: Integers, extent: Integers) -> Truths:
    crosses = np.zeros(len(anchors), bool)
    for axis, edges in enumerate(view.edges):
        for step in range(1, extent[axis] + 1 if edges else 0):
            crosses |= np.isin(anchors[:, axis] + view.halo[axis] + step, edges)
    return crosses


def _near(view: View, corner: Index | None) -> Iterator[tuple[Records, Integers, Reals]]:
    """For each operator: the places that the tile owns and that are there, their sites, and their strengths."""
    hamiltonian, geometry = view.system.hamiltonian, view.geometry
    classes, per_cell = classes_of(hamiltonian), hamiltonian.lattice.sites_per_cell
    cells = np.flatnonzero(view.inside(view.cells()))
    anchors = view.cells()[cells]
    for number, (term, matrix, strength) in enumerate(operators_of(hamiltonian)):
        if not strength:
            continue
        offsets = np.array([site.cell for site in term.sites])
        there = (anchors[:, None] + offsets + view.halo) % view.shape
        sites = np.ravel_multi_index(tuple(there.T), view.shape).T * per_cell + [site.number for site in term.sites]
        strengths = np.full(len(cells), strength)
        if corner is not None and not matrix.is_source:
            drawn = draws(hamiltonian, anchors + corner, np.array([hamiltonian.term_numbers[number]]))[:, 0]
            strengths *= factors_of(hamiltonian, term, drawn)
        places = np.zeros(len(cells), PLACE)
        places["class"] = classes.numbers[matrix]
        if (strengths < 0).any():
            places["class"][strengths < 0] = classes.numbers[matrix.negated]
        places["operator"] = number
        places["slot"] = cells * geometry.slots_per_cell + view.system.bond_operators.first_marker + number
        places["colour"] = ((anchors + offsets.max(axis=0) >= view.widths) & (np.array(view.halo) > 0)) @ [1, 2, 4]
        kept = (geometry.site_traits["top"][sites] > 0).all(axis=1)
        kept &= ~_crosses_an_edge(view, anchors, offsets.max(axis=0))
        padded = np.pad(sites, ((0, 0), (0, classes.most_sites - len(offsets))), mode="edge")
        yield places[kept], padded[kept], np.abs(strengths[kept])


def _far(system: System) -> tuple[Records, Reals]:
    """The places of the tails, and their rates. The first of each two draws the candidates of both."""
    hamiltonian, pairs = system.hamiltonian, pairs_of(system.hamiltonian)
    places = np.zeros(2 * len(hamiltonian.tails), PLACE)
    places["class"] = pairs.classes[..., 0, 0].ravel()
    places["operator"] = len(operators_of(hamiltonian))
    places["slot"] = system.bond_operators.first_marker + places["operator"] + np.arange(len(places))
    rates = np.zeros(len(places))
    rates[::2] = [math.prod(system.lattice.size) * np.abs(tail.strengths).sum() for tail in hamiltonian.tails]
    return places, rates * np.repeat(pairs.largest, 2)


def _ends(sites: Integers, strides: Integers, count: int) -> tuple[Integers, Integers]:
    """`Places.first_end` and `Places.ends`, for that many sites."""
    place, index = np.nonzero(strides)
    order = np.argsort(sites[place, index], kind="stable")
    first = np.r_[0, np.bincount(sites[place, index], minlength=count).cumsum()]
    return first, np.column_stack([place, strides[place, index]])[order]


@kept_with_view
def places_of(view: View, corner: Index | None) -> Places:
    """`corner` is the tile's lowest cell, if the terms have random factors."""
    system, geometry = view.system, view.geometry
    classes = classes_of(system.hamiltonian)
    tables = classes.tables
    nothing = np.empty(0, PLACE), np.empty((0, classes.most_sites), np.int64), np.empty(0)
    near, sites, strengths = map(np.concatenate, zip(nothing, *_near(view, corner), strict=True))
    far, far_rates = _far(system)
    places = np.concatenate([near, far])
    of_slots = np.full(len(geometry.slots), NO_PLACE)
    of_slots[places["slot"]] = np.arange(len(places))

    is_free = np.zeros(view.sites, bool)
    is_free[geometry.free_sites] = geometry.site_traits["top"][geometry.free_sites] > 0
    rates = np.r_[strengths * tables.classes["largest"][near["class"]] * is_free[sites].any(axis=1), far_rates]

    values = system.site_types.padded(lambda site: site.values)
    own_energies = system.site_types.padded(lambda site: site.onsite) - system.shift[:, None] * values
    energies = own_energies[geometry.site_traits["site_type"]]
    energies += np.outer(geometry.potential, np.arange(energies.shape[1]))
    first_end, ends = _ends(sites, tables.strides[near["class"]], view.sites)
    return Places(
        places=places,
        sites=sites.astype(np.uint32),
        strengths=strengths,
        near=len(near),
        of_slots=of_slots,
        offsets=_offsets(system.hamiltonian),
        picks=alias_table(rates),
        rate=float(rates.sum()),
        is_free=is_free,
        energies=energies if np.ptp(energies, axis=1).any() else energies[:0],
        own_energies=own_energies,
        first_end=first_end,
        ends=ends,
    )
