"""Control variates: series whose mean is exactly zero, and whose noise other series share."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from pmwa_dask._observables.density import CONTROLLED_DENSITY, GAINS, density_offsets, mean_within_sweep
from pmwa_dask._observables.energy import plain_energy
from pmwa_dask._observables.family import Family, Recorded, Totals
from pmwa_dask._observables.order import plain_order
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._statistics.estimate import Series

if TYPE_CHECKING:
    from pmwa_dask._domains.system import System
    from pmwa_dask._observables.swept import SweptTile

_SUMS = (
    "control_kinks",  # the average over the heads, less the final value
    "control_cuts",  # the diagonal cuts, averaged over the strings, less their known mean
    "control_candidates",  # those for diagonal vertices, less their known mean
    "control_diagonal",  # the diagonal energy, averaged over the measurements within a sweep, less the final value
    "control_hops",  # the same for the kinks
    "control_long_pairs",  # averaged over the measurements within a sweep
    "control_short_pairs",
)
_OF_WALLS = ("control_wall_kinks", "control_wall_worms", "control_wall_particles")  # less their known shares
CONTROLS = ("control_particles", *_SUMS, *_OF_WALLS)
"""In the order of their weights, which stores keep: add new ones at the end."""

PLAIN = {"energy": "plain_energy", "order_parameter": "plain_order_parameter"}
"""The series that controls are taken from, and their names without that."""
CONTROLLED = PLAIN | {CONTROLLED_DENSITY: "stage_mean"}
OF_DENSITY = "control_particles", "control_wall_particles"
"""The others would only add noise to it."""

FEWEST_TILES = 8
ROUNDING = 1e-9
TILE_VALUES = ("count", "volume", *CONTROLLED, *CONTROLS)
# The moments are the products of each two of those values, and then how often each was positive, and negative.
_OF_TILES = {"tile_totals": (len(TILE_VALUES),), "tile_moments": (len(TILE_VALUES) + 2, len(TILE_VALUES))}
_LATER = np.arange(GAINS) / GAINS  # the share of the measurements within a sweep that do not see a gain


def _is_confined(simulation: Simulation) -> bool:
    return simulation.is_confined


def _per_volume(name: str, system: System, sums: Totals) -> Series:
    return np.asarray(sums[name] / system.volume)


def _at_walls(index: int, system: System, sums: Totals) -> Series:
    return np.asarray(sums["walls"][..., index] / system.volume)


def tiles_are_samples(system: System) -> bool:
    """That takes tiles that are each swept on their own."""
    return system.update.moving_walls and math.prod(system.layout.tiles) >= FEWEST_TILES


def _read(tile: SweptTile) -> None:
    if len(tile.view.wall_weights):
        from pmwa_dask._worldlines.kernels.walls import measure_walls

        measure_walls(tile.extra["walls"][0], tile.lines, tile.view.geometry, tile.view.wall_weights)
    if tiles_are_samples(tile.system):
        _add_sample(tile)


def _add_sample(tile: SweptTile) -> None:
    """Each tile is a sample of how its energy, its worms and its particles follow its controls."""
    system, sums = tile.system, tile.extra[0]
    seen = tile.extra["tile_totals"][0]
    count, volume = seen[:2]
    volume += len(tile.view.geometry.own_sites) * tile.lines.ticks * system.tick_length
    order = sums["mean_worms"] / (system.eta or 1.0)
    plain = sums["diagonal_energy"] - sums["kinks"] - abs(system.hamiltonian.transverse) * order, order
    particles = -system.tick_length * (sums["gain"] * _LATER).sum()
    controls = particles, *(sums[name] for name in _SUMS), *sums["walls"]
    totals = np.array([count + 1, volume, *plain, sums["particles"] + particles, *controls])
    own = totals - seen
    seen[:] = totals
    tile.extra["tile_moments"][0] += np.vstack([np.outer(own, own), own > ROUNDING, own < -ROUNDING])


FAMILY = Family(
    series={"control_particles": Recorded(lambda system, sums: density_offsets(system, sums).mean(axis=-1))}
    | {name: Recorded(functools.partial(_per_volume, name)) for name in _SUMS}
    | {name: Recorded(functools.partial(_at_walls, index), _is_confined) for index, name in enumerate(_OF_WALLS)}
    | {CONTROLLED_DENSITY: Recorded(mean_within_sweep, _is_confined, refines=True, operators="z")}
    | {PLAIN["energy"]: Recorded(plain_energy), PLAIN["order_parameter"]: Recorded(plain_order)},
    sums=dict.fromkeys(_SUMS, ()),
    sized=lambda system: {"walls": (len(_OF_WALLS),)} | (_OF_TILES if tiles_are_samples(system) else {}),
    read=_read,
    only=lambda simulation: (
        "" if simulation.update.measures_within_sweep else "by an update that measures within a sweep"
    ),
)
