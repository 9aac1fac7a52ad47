"""The faces of a tile: which other tile each of its bonds across a wall leads to."""

import bisect
from collections.abc import Iterator

import numpy as np

from pmwa_dask._domains.view import View, kept_with_view
from pmwa_dask._lattice.lattice import AXES
from pmwa_dask._ndarrays import Integers
from pmwa_dask._simulation.layout import TIME, Index, Layout, Walls
from pmwa_dask._updates.clusters.graph_sets import graphs_of, rates_of_candidates
from pmwa_dask._updates.clusters.kernels.graphs import END_A, END_B
from pmwa_dask._updates.clusters.kernels.merging import FAR_SIDE, IN_TIME, KEY_SHIFT
from pmwa_dask._updates.clusters.kernels.walls import Faces
from pmwa_dask._worldlines.kernels.alias import PICK, alias_table

MOST_TILES_APART = 3  # the ends of a bond, or two views that overlap: a checkpoint may have brought empty tiles
_STEPS = (2 * MOST_TILES_APART + 1,) * AXES

Step = tuple[bool, Index]
"""Of a face in space: whether the tile has end b, and the offset from the tile of end a to that of end b."""


def _offsets_along(walls: Index, tile: int, halo: int) -> Index:
    """For each cell of its view along an axis, from this tile to the one that owns that cell."""
    count, period = len(walls) - 1, walls[-1] - walls[0]
    offsets = []
    for cell in range(walls[tile] - halo, walls[tile + 1] + halo):
        laps, within = divmod(cell - walls[0], period)
        offsets.append(laps * count + bisect.bisect_right(walls, walls[0] + within) - 1 - tile)
    return tuple(offsets)


def _winding_weights(view: View) -> Integers:
    """[slot, axis]. Each species and axis has a random number, so a sum is 0 only if all of its windings are."""
    system = view.system
    species = np.array(system.hamiltonian.species)
    weights = np.random.default_rng(0).integers(2**63, size=(species.max() + 1, AXES))
    return np.asarray(weights[species[view.geometry.slots["a"] % len(species)]])


@kept_with_view
def _in_space(view: View, offsets: tuple[Index, ...]) -> tuple[list[Step], Faces]:
    """Without the keys, which differ from tile to tile."""
    own = graphs_of(view).graph_set.places["own"]
    rates = rates_of_candidates(view)
    slots = np.flatnonzero((own == END_A) | (own == END_B))
    cells = view.ends()[0][slots] + view.halo
    tiles = np.stack([np.array(offsets[axis], int)[cells[..., axis]] for axis in range(AXES)], axis=-1)
    apart = tiles[:, 1] - tiles[:, 0]
    steps, faces = np.unique(np.column_stack([own[slots] == END_B, apart]), axis=0, return_inverse=True)

    picks = []
    totals = []
    for face in range(len(steps)):
        members = slots[faces == face]
        table = alias_table(rates[members])
        table["below"], table["above"] = members[table["below"]], members[table["above"]]
        picks.append(table)
        totals.append(rates[members].sum())
    of_slots = np.zeros(len(own), np.uint32)
    of_slots[slots] = faces
    windings = np.zeros(0, np.int64)
    if any(view.system.unwound_axes):
        windings = np.zeros(len(own), np.int64)
        windings[slots] = np.where(own[slots] == END_A, (_winding_weights(view)[slots] * apart).sum(axis=1), 0)
    found = Faces(
        keys=np.zeros(0, np.int64),
        rates=np.array(totals, float),
        first_picks=np.cumsum([0, *map(len, picks)]),
        picks=np.concatenate([np.empty(0, PICK), *picks]),
        of_slots=of_slots,
        windings=windings,
    )
    return [(bool(is_far), tuple(step)) for is_far, *step in steps.tolist()], found


def _key(layout: Layout, near_tile: Index, step: Index, flags: int) -> int:
    place = *near_tile, *(part + MOST_TILES_APART for part in step)
    return int(np.ravel_multi_index(place, (*layout.tiles, *_STEPS))) << KEY_SHIFT | flags


def _keys(layout: Layout, tile: Index, steps: list[Step]) -> Iterator[int]:
    for is_far, step in steps:
        if is_far:
            yield _key(layout, layout.step(tile, (*(-part for part in step), 0)), step, FAR_SIDE)
        else:
            yield _key(layout, tile, step, 0)
    if layout.divided[TIME]:
        here = (0,) * AXES
        yield _key(layout, tile, here, IN_TIME)
        yield _key(layout, layout.step(tile, (*here, -1)), here, IN_TIME | FAR_SIDE)


def faces_of(view: View, walls: Walls, tile: Index) -> Faces:
    offsets = tuple(_offsets_along(walls[axis], tile[axis], view.halo[axis]) for axis in range(AXES))
    steps, faces = _in_space(view, offsets)
    return faces._replace(keys=np.array(list(_keys(view.system.layout, tile, steps)), np.int64))
