"""A sample of disorder: the vacancies, and the factor on each bond. Any part can be had without the rest."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from pmwa_dask._ndarrays import Integers, Reals, Truths
from pmwa_dask._physics.lattice import Bond, Lattice

POTENTIAL, VACANCIES, BONDS = range(3)
"""The streams of a seed."""
BONDS_PER_CELL = 2**18  # in the stream, so that a longer tail leaves the factors of the other bonds alone
DRAW_BITS = 23  # a draw and its complement are exact in single precision
AT_ONCE = 2**16  # sites


@functools.lru_cache(maxsize=16)
def _starts(seed: int | None) -> Integers:
    return np.asarray(np.random.SeedSequence(seed).generate_state(3, np.uint64))


def noise(seed: int | None, stream: int, terms: Integers) -> Reals:
    """In [-1, 1): those terms of a SplitMix64 sequence."""
    bits = _starts(seed)[stream : stream + 1] + terms.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray((bits >> np.uint64(11)) * 2.0**-52 - 1)


def site_numbers(lattice: Lattice, cells: Integers) -> Integers:
    """[cell, site of the cell], from coordinates that may lie beyond the lattice. Repeats of the basis share them."""
    numbers, basis = np.ravel_multi_index(tuple(cells.T), lattice.size, mode="wrap"), len(lattice.positions)
    return np.asarray(numbers[:, None] * basis + np.arange(lattice.sites_per_cell) % basis)


def _is_present(lattice: Lattice, sites: Integers) -> Truths:
    if lattice.quench is None or not lattice.dilution:
        return np.ones(sites.shape, bool)
    return noise(lattice.quench.seed, VACANCIES, sites) >= 2 * lattice.dilution - 1


def present(lattice: Lattice, cells: Integers) -> Truths:
    """[cell, site of the cell]"""
    return _is_present(lattice, site_numbers(lattice, cells))


def draws(lattice: Lattice, cells: Integers, bonds: Integers) -> Reals:
    """[anchor, bond], in (0, 1): where the factors of those bonds of a cell lie between their least and their most."""
    if lattice.quench is None or not lattice.spread:
        return np.full((len(cells), len(bonds)), 0.5)
    of_basis = bonds % (len(lattice.bonds) * len(lattice.positions) // lattice.sites_per_cell)
    terms = np.ravel_multi_index(tuple(cells.T), lattice.size, mode="wrap")[:, None] * BONDS_PER_CELL + of_basis
    whole = np.floor((noise(lattice.quench.seed, BONDS, terms) + 1) * 2 ** (DRAW_BITS - 1))
    return np.asarray((whole + 0.5) * 2.0**-DRAW_BITS)


def cells_in_parts(lattice: Lattice) -> Iterator[Integers]:
    count, step = math.prod(lattice.size), max(1, AT_ONCE // lattice.sites_per_cell)
    for first in range(0, count, step):
        yield np.transpose(np.unravel_index(np.arange(first, min(first + step, count)), lattice.size))


def copies_of(lattice: Lattice, number: int, anchors: Integers) -> tuple[Integers, Reals]:
    """Of one bond of a cell, those that are there: their two sites, and their draws."""
    cells, inside = lattice.ends_of(bond := lattice.bonds[number], anchors)
    numbers, basis = np.ravel_multi_index(tuple(np.moveaxis(cells, -1, 0)), lattice.size), len(lattice.positions)
    sites = numbers * lattice.sites_per_cell + bond[2:4]
    kept = inside & _is_present(lattice, numbers * basis + np.mod(bond[2:4], basis)).all(axis=1)
    return sites[kept], draws(lattice, anchors[kept], np.array([number]))[:, 0]


def site_pairs(lattice: Lattice) -> list[tuple[int, int, Bond]]:
    """The two sites of every bond that is there, and that bond with its factor. Meant for small lattices."""
    anchors, bonds, basis = lattice.cells(), lattice.bonds, len(lattice.positions)
    # By bond, anchor and end. All bonds are taken at once, because a graph has thousands in its one cell.
    ends = anchors[None, :, None, :] + np.array([(bond.cell_a, bond.cell_b) for bond in bonds])[:, None]
    in_cell = np.array([(bond.site_a, bond.site_b) for bond in bonds])[:, None]
    cells = np.ravel_multi_index(tuple(np.moveaxis(ends, -1, 0)), lattice.size, mode="wrap")
    inside = ((ends < lattice.size) | lattice.periodic).all(axis=(2, 3))
    kept = inside & _is_present(lattice, cells * basis + in_cell % basis).all(axis=2)
    sites = (cells * lattice.sites_per_cell + in_cell)[kept].tolist()
    factors = 1 + lattice.spread * (2 * draws(lattice, anchors, np.arange(len(bonds))).T[kept] - 1)
    numbers = np.nonzero(kept)[0].tolist()
    return [(a, b, bonds[n].times(f)) for (a, b), n, f in zip(sites, numbers, factors.tolist(), strict=True)]


@functools.lru_cache(maxsize=16)
def site_census(lattice: Lattice) -> tuple[Reals, Reals]:
    """By site of the cell: how many are there, and the sum of their sublattices' signs."""
    signs = lattice.sublattices
    if not lattice.dilution:
        counts = np.full(lattice.sites_per_cell, float(math.prod(lattice.size)))
        return counts, np.multiply(
            signs.in_cell, float(signs._replace(in_cell=(1,)).total(lattice.size))
        ) if signs else 0 * counts
    counts, signed = np.zeros((2, lattice.sites_per_cell))
    for cells in cells_in_parts(lattice):
        there = present(lattice, cells)
        counts, signed = counts + there.sum(axis=0), signed + ((there * signs.of(cells)).sum(axis=0) if signs else 0)
    return counts, signed


@functools.lru_cache(maxsize=16)
def bond_census(lattice: Lattice) -> tuple[Reals, Reals]:
    """By bond of the cell: how many are there, and the sum of their draws."""
    if lattice.quench is None:
        counts = np.array([float(lattice.count(bond)) for bond in lattice.bonds])
        return counts, counts / 2
    totals = np.zeros((len(lattice.bonds), 2))
    for cells in cells_in_parts(lattice):
        totals += [(len(found := copies_of(lattice, number, cells)[1]), found.sum()) for number in range(len(totals))]
    return totals[:, 0], totals[:, 1]
