"""The products of singlet projectors in a view, as the kernels read them."""

from collections.abc import Iterator

import numpy as np

from pmwa_dask._domains.view import View
from pmwa_dask._ndarrays import Integers, Reals, Records, Truths
from pmwa_dask._simulation.layout import TIME, Index, Layout
from pmwa_dask._updates.clusters.kernels.products import MEMBER, Products, Ticks

NO_PRODUCTS = Products(
    ends=np.empty((0, 0), np.uint32),
    positions=np.empty(0, np.uint8),
    sizes=np.empty(0, np.uint8),
    members=np.empty((0, 0), MEMBER),
    all_factors=np.empty(0, np.uint8),
)


def is_anchored(view: View) -> Truths:
    """By slot: whether its cell is the tile's own."""
    return np.repeat(view.inside(view.cells()), view.geometry.slots_per_cell)


def _first_slots(view: View) -> Iterator[tuple[int, int, float]]:
    """For each product of a cell: the slot of its first factor, how many factors it has, and its weight."""
    for slot, operator in enumerate(view.system.bond_operators.each, view.system.lattice.sites_per_cell):
        if operator.product and not operator.position:
            yield slot, len(operator.product.factors), operator.product.weight


def rates_of_products(view: View, largest: Reals) -> Reals:
    """By slot, for the tile that anchors it. `largest` has the rates of bonds and cuts, by class.

    A product is there if each of its sites is, and no open edge runs through it.
    """
    geometry, operators = view.geometry, view.system.bond_operators
    cells, per_cell = view.cells() + view.halo, geometry.slots_per_cell
    strengths = np.r_[np.ones(view.system.lattice.sites_per_cell), operators.mean_strengths]
    is_there = (geometry.site_traits["top"][geometry.slots["a"]] > 0).reshape(-1, per_cell)
    is_there &= (geometry.site_traits["top"][geometry.slots["b"]] > 0).reshape(-1, per_cell)
    rates = largest[view.classes(geometry.slots)].reshape(-1, per_cell) * strengths * is_there
    for slot, size, weight in _first_slots(view):
        bonds = [operator.bond for operator in operators.each[slot - per_cell :][:size]]
        spans = np.max([(bond.cell_a, bond.cell_b) for bond in bonds], axis=(0, 1))
        rates[:, slot] = weight * is_there[:, slot : slot + size].all(axis=1)
        for along, span, edges in zip(cells.T, spans, view.edges, strict=True):
            rates[np.isin(np.add.outer(along, np.arange(1, span + 1)), edges).any(axis=1), slot] = 0.0
    return np.asarray(rates.ravel() * is_anchored(view))


def _members(sites: int, ends: Integers, sizes: Integers, weights: Reals) -> Records:
    """From the rows of the products' first slots."""
    products, places = np.nonzero(np.arange(ends.shape[1]) < 2 * sizes[:, None])
    order = np.argsort(ends[products, places], kind="stable")
    products, places = products[order], places[order]
    rows = ends[products, places]
    counts = np.bincount(rows, minlength=sites)
    columns = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    members = np.zeros((sites, counts.max()), MEMBER)
    for name, values in ("weight", weights[products]), ("product", products), ("bit", 1 << places // 2):
        members[name][rows, columns] = values
    return members


def products_of(view: View, rates: Reals) -> Products:
    slots, per_cell = view.geometry.slots, view.geometry.slots_per_cell
    positions, sizes = np.zeros(per_cell, np.uint8), np.ones(per_cell, np.uint8)
    for slot, size, _ in _first_slots(view):
        positions[slot : slot + size], sizes[slot : slot + size] = np.arange(size), size
    positions, sizes = (np.tile(each, len(slots) // per_cell) for each in (positions, sizes))
    in_turn = (positions[:, None] + np.arange(sizes.max())) % sizes[:, None]
    factors = slots[(np.arange(len(slots)) - positions)[:, None] + in_turn]
    ends = np.stack([factors["a"], factors["b"]], axis=-1).reshape(len(slots), -1)
    placed = np.flatnonzero((rates > 0) & (slots["a"] != slots["b"]))
    members = _members(view.sites, ends[placed], sizes[placed].astype(int), rates[placed])
    return Products(ends, positions, sizes, members, (1 << sizes[placed]) - np.uint8(1))


def ticks_of(layout: Layout, tile: Index) -> Ticks:
    """Tiles take turns along each axis of space. The last of an odd number is next to the first, and has a third."""
    bits = own = 0
    for index, count in zip(tile[:TIME], layout.tiles, strict=False):
        if count > 1:
            is_odd = count % 2
            own |= (2 if is_odd and index == count - 1 else index % 2) << bits
            bits += 1 + is_odd
    return Ticks((1 << bits) - 1, own)
