"""A sample of disorder: the vacancies, and the factor on each term. Any part can be had without the rest."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pmwa_dask._lattice.lattice import Lattice
from pmwa_dask._model.bonds import Bond
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.tails import Tail
from pmwa_dask._model.terms import Site, Term
from pmwa_dask._ndarrays import Integers, Reals, Truths

POTENTIAL, VACANCIES, BONDS = range(3)
"""The streams of a seed."""
BONDS_PER_CELL = 2**18  # in the stream, so that a longer range leaves the factors of the other bonds alone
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


def _cell_numbers(lattice: Lattice, cells: Integers) -> Integers:
    """From coordinates along the last axis, which may lie beyond the lattice."""
    return np.asarray(np.ravel_multi_index(tuple(np.moveaxis(cells, -1, 0)), lattice.size, mode="wrap"))


def site_numbers(lattice: Lattice, cells: Integers) -> Integers:
    """[cell, site of the cell]. Repeats of the basis share them."""
    basis = len(lattice.positions)
    return np.asarray(_cell_numbers(lattice, cells)[:, None] * basis + np.arange(lattice.sites_per_cell) % basis)


def _is_present(hamiltonian: Hamiltonian, sites: Integers) -> Truths:
    if not hamiltonian.dilution:
        return np.ones(sites.shape, bool)
    return noise(hamiltonian.disorder.seed, VACANCIES, sites) >= 2 * hamiltonian.dilution - 1


def present(hamiltonian: Hamiltonian, cells: Integers) -> Truths:
    """[cell, site of the cell]"""
    return _is_present(hamiltonian, site_numbers(hamiltonian.lattice, cells))


def draws(hamiltonian: Hamiltonian, cells: Integers, numbers: Integers) -> Reals:
    """[anchor, number], in (0, 1): where the factors of those terms lie between their least and their most."""
    if not hamiltonian.spread:
        return np.full((len(cells), len(numbers)), 0.5)
    lattice, per_cell = hamiltonian.lattice, hamiltonian.numbered_terms
    of_basis = numbers % (per_cell * len(lattice.positions) // lattice.sites_per_cell)
    places = _cell_numbers(lattice, cells)[:, None] * BONDS_PER_CELL + of_basis
    whole = np.floor((noise(hamiltonian.disorder.seed, BONDS, places) + 1) * 2 ** (DRAW_BITS - 1))
    return np.asarray((whole + 0.5) * 2.0**-DRAW_BITS)


def _factors(hamiltonian: Hamiltonian, drawn: Reals) -> list[float]:
    return list((1 + hamiltonian.spread * (2 * drawn - 1)).tolist())


def factors_of(hamiltonian: Hamiltonian, term: Term, drawn: Reals) -> Reals:
    """A term on one site is a field, and has none."""
    return np.asarray(1 + (hamiltonian.spread if len(term.sites) > 1 else 0.0) * (2 * drawn - 1))


def cells_in_parts(lattice: Lattice) -> Iterator[Integers]:
    count, step = math.prod(lattice.size), max(1, AT_ONCE // lattice.sites_per_cell)
    for first in range(0, count, step):
        yield np.transpose(np.unravel_index(np.arange(first, min(first + step, count)), lattice.size))


class Copies(NamedTuple):
    """Those of one term of a cell that are there: that cross no open edge, and touch no vacancy."""

    sites: Integers  # [copy, site of the term]
    draws: Reals


def _copies(hamiltonian: Hamiltonian, sites: Sequence[Site], number: int, anchors: Integers) -> Copies:
    lattice, basis = hamiltonian.lattice, len(hamiltonian.lattice.positions)
    cells, inside = lattice.translated([site.cell for site in sites], anchors)
    cells, in_cell = _cell_numbers(lattice, cells), np.array([site.number for site in sites])
    kept = inside & _is_present(hamiltonian, cells * basis + in_cell % basis).all(axis=1)
    drawn = draws(hamiltonian, anchors[kept], np.array([number]))[:, 0]
    return Copies((cells * lattice.sites_per_cell + in_cell)[kept], drawn)


def bond_copies(hamiltonian: Hamiltonian, number: int, anchors: Integers) -> Copies:
    bond = hamiltonian.bonds[number]
    return _copies(hamiltonian, [Site(bond.cell_a, bond.site_a), Site(bond.cell_b, bond.site_b)], number, anchors)


def term_copies(hamiltonian: Hamiltonian) -> Iterator[tuple[Term, list[list[int]], list[float]]]:
    """Each term, the sites of its copies, and their factors. Meant for small lattices."""
    hamiltonian = hamiltonian.with_tails_as_terms()
    for term, number in zip(hamiltonian.terms, hamiltonian.term_numbers, strict=True):
        copies = _copies(hamiltonian, term.sites, number, hamiltonian.lattice.cells())
        yield term, copies.sites.tolist(), factors_of(hamiltonian, term, copies.draws).tolist()


def site_pairs(hamiltonian: Hamiltonian) -> list[tuple[int, int, Bond]]:
    """The two sites of every bond that is there, and that bond with its factor. Meant for small lattices."""
    lattice, bonds = hamiltonian.lattice, hamiltonian.bonds
    anchors, basis = lattice.cells(), len(lattice.positions)
    # By bond, anchor and end. All bonds are taken at once, because a graph has thousands in its one cell.
    ends = anchors[None, :, None, :] + np.array([(bond.cell_a, bond.cell_b) for bond in bonds])[:, None]
    cells, in_cell = _cell_numbers(lattice, ends), np.array([bond.sites for bond in bonds])[:, None]
    inside = ((ends < lattice.size) | lattice.periodic).all(axis=(2, 3))
    kept = inside & _is_present(hamiltonian, cells * basis + in_cell % basis).all(axis=2)
    sites = (cells * lattice.sites_per_cell + in_cell)[kept].tolist()
    factors = _factors(hamiltonian, draws(hamiltonian, anchors, np.arange(len(bonds))).T[kept])
    numbers = np.nonzero(kept)[0].tolist()
    return [(a, b, bonds[number].times(factor)) for (a, b), number, factor in zip(sites, numbers, factors, strict=True)]


class SiteCensus(NamedTuple):
    """By site of the cell."""

    counts: Reals  # how many are there
    signs: Reals  # the sum of their sublattices' signs


@functools.lru_cache(maxsize=16)
def site_census(hamiltonian: Hamiltonian) -> SiteCensus:
    lattice, sublattices = hamiltonian.lattice, hamiltonian.sublattices
    counts, signs = np.zeros((2, lattice.sites_per_cell))
    if not hamiltonian.dilution:
        counts += math.prod(lattice.size)
        if sublattices:
            over_cells = sublattices._replace(in_cell=(1,)).total(lattice.size)
            signs = np.multiply(sublattices.in_cell, float(over_cells))
        return SiteCensus(counts, signs)
    for cells in cells_in_parts(lattice):
        there = present(hamiltonian, cells)
        counts += there.sum(axis=0)
        if sublattices:
            signs += (there * sublattices.of(cells)).sum(axis=0)
    return SiteCensus(counts, signs)


class BondCensus(NamedTuple):
    """By bond of the cell."""

    counts: Reals  # how many are there
    draws: Reals  # the sum of their draws


@functools.lru_cache(maxsize=16)
def bond_census(hamiltonian: Hamiltonian) -> BondCensus:
    if not hamiltonian.has_random_lattice:
        counts = np.array([float(hamiltonian.lattice.count(bond.step)) for bond in hamiltonian.bonds])
        return BondCensus(counts, counts / 2)
    counts, drawn = np.zeros((2, len(hamiltonian.bonds)))
    for cells in cells_in_parts(hamiltonian.lattice):
        for number in range(len(counts)):
            found = bond_copies(hamiltonian, number, cells).draws
            counts[number] += len(found)
            drawn[number] += found.sum()
    return BondCensus(counts, drawn)


def term_census(hamiltonian: Hamiltonian, place: int) -> float:
    """The sum of the factors of all copies of that one of `terms`."""
    term, number = hamiltonian.terms[place], hamiltonian.term_numbers[place]
    copies = (_copies(hamiltonian, term.sites, number, cells) for cells in cells_in_parts(hamiltonian.lattice))
    return sum(float(factors_of(hamiltonian, term, each.draws).sum()) for each in copies)


def pair_census(hamiltonian: Hamiltonian, tail: Tail) -> Reals:
    """By pair of a tail: how many are there."""
    lattice = hamiltonian.lattice
    if not hamiltonian.dilution:
        return tail.shares(lattice) * math.prod(lattice.size)
    there = present(hamiltonian, lattice.cells()).reshape(*lattice.size, -1)
    padded, axes = np.where(lattice.periodic, 1, 2) * lattice.size, (0, 1, 2)
    waves = np.fft.fftn(there, padded.tolist(), axes)
    counts = np.fft.ifftn(waves.conj()[..., :, None] * waves[..., None, :], axes=axes).real
    return np.asarray(counts[*tail.steps.T, *tail.sites.T].round())
