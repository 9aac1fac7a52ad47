"""Where the general sampler's vertices can stand in a view, as its kernels read that."""

import functools
import math
from typing import NamedTuple

import numpy as np

from pmwa_dask._domains.system import System
from pmwa_dask._domains.view import View, kept_with_view
from pmwa_dask._model.disorder import draws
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
    of_tails = [tail_pairs(tail, lattice) for tail in tails]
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
        totals=np.array([own.total for own in of_tails], float),
        couplings=np.array([tail.coupling for tail in tails], float),
        lowest=np.array([site.values[0] for site in hamiltonian.site_types.types]),
        top=hamiltonian.states - 1,
        size=np.array(lattice.size),
        wraps=np.multiply(lattice.size, lattice.periodic),
        per_cell=lattice.sites_per_cell,
    )


class _Cell(NamedTuple):
    """The operators of a cell. One with fewer sites than the most repeats its last."""

    offsets: Integers  # [operator, site, axis]
    sites: Integers  # [operator, site]: within their cells
    classes: Integers  # [is negative, operator]
    strengths: Reals
    numbers: Integers  # of their random factors
    is_random: Truths


@functools.lru_cache(maxsize=4)
def _cell(hamiltonian: Hamiltonian) -> _Cell:
    operators, classes = operators_of(hamiltonian), classes_of(hamiltonian)
    padded = [(*term.sites, *term.sites[-1:] * classes.most_sites)[: classes.most_sites] for term, _, _ in operators]
    positive = [classes.numbers[matrix] for _, matrix, _ in operators]
    negative = [classes.numbers[matrix.negated] for _, matrix, _ in operators] if hamiltonian.spread > 1 else positive
    return _Cell(
        offsets=np.array([[site.cell for site in sites] for sites in padded]),
        sites=np.array([[site.number for site in sites] for sites in padded]),
        classes=np.array([positive, negative]),
        strengths=np.array([operator.strength for operator in operators]),
        numbers=np.pad(np.array(hamiltonian.term_numbers, int), (0, hamiltonian.lattice.sites_per_cell)),
        is_random=np.array([len(operator.term.sites) > 1 for operator in operators]),
    )


def _crosses_an_edge(view: View, anchors: Integers, extents: Integers) -> Truths:
    """[anchor, operator]"""
    crosses = np.zeros((len(anchors), len(extents)), bool)
    for axis, edges in enumerate(view.edges):
        for step in range(1, extents[:, axis].max() + 1 if edges else 0):
            crosses |= np.outer(np.isin(anchors[:, axis] + view.halo[axis] + step, edges), extents[:, axis] >= step)
    return crosses


def _near(view: View, corner: Index | None) -> tuple[Records, Integers, Reals]:
    """The places that the tile owns and that are there, their sites, and their strengths."""
    hamiltonian, geometry = view.system.hamiltonian, view.geometry
    cell = _cell(hamiltonian)
    cells = np.flatnonzero(view.inside(view.cells()))
    anchors, extents, operators = view.cells()[cells], cell.offsets.max(axis=1), np.arange(len(cell.strengths))

    # By anchor and operator.
    there = np.moveaxis(anchors[:, None, None] + cell.offsets + view.halo, -1, 0)
    sites = (
        np.ravel_multi_index(tuple(there), view.shape, mode="wrap") * hamiltonian.lattice.sites_per_cell + cell.sites
    )
    strengths = np.tile(cell.strengths, (len(cells), 1))
    if corner is not None:
        strengths *= 1 + cell.is_random * hamiltonian.spread * (
            2 * draws(hamiltonian, anchors + corner, cell.numbers) - 1
        )
    places = np.zeros(strengths.shape, PLACE)
    places["class"] = cell.classes[(strengths < 0).astype(int), operators]
    places["operator"] = operators
    places["slot"] = cells[:, None] * geometry.slots_per_cell + view.system.bond_operators.first_marker + operators
    places["colour"] = ((anchors[:, None] + extents >= view.widths) & (np.array(view.halo) > 0)) @ [1, 2, 4]
    kept = (strengths != 0) & (geometry.site_traits["top"][sites] > 0).all(axis=2)
    kept &= ~_crosses_an_edge(view, anchors, extents)
    return places[kept], sites[kept], np.abs(strengths[kept])


def _far(system: System) -> tuple[Records, Reals]:
    """The places of the tails, and their rates. The first of each two draws the candidates of both."""
    hamiltonian, pairs = system.hamiltonian, pairs_of(system.hamiltonian)
    places = np.zeros(2 * len(hamiltonian.tails), PLACE)
    places["class"] = pairs.classes[..., 0, 0].ravel()
    places["slot"] = system.bond_operators.first_marker + len(operators_of(hamiltonian)) + np.arange(len(places))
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
    tables = classes_of(system.hamiltonian).tables
    near, sites, strengths = _near(view, corner)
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
        offsets=_cell(system.hamiltonian).offsets,
        picks=alias_table(rates),
        rate=float(rates.sum()),
        is_free=is_free,
        energies=energies if np.ptp(energies, axis=1).any() else energies[:0],
        own_energies=own_energies,
        first_end=first_end,
        ends=ends,
    )
