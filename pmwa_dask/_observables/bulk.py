"""The responses of the infinite lattice, from long waves or wide windows. Unlike totals, they sharpen with size.

Each response is the limit of the power in a field's long waves: the particles integrated over time, the worms, and
the part of the net hops that is transverse to the wave. At eta = 0 there are no worms, and the response to the source
is the time that heads spend within a window round their tails.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from pmwa_dask._lattice.modes import SHELLS, Modes, modes_of
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables.family import Family, Measured, Recorded, Scalar, Totals, Windows
from pmwa_dask._observables.rare_event import RareEvent
from pmwa_dask._observables.responses import effect_on_susceptibility, worms_within_sweep
from pmwa_dask._observables.scaling import Scaling
from pmwa_dask._observables.stiffness import range_of_stiffness
from pmwa_dask._simulation.layout import TIME
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._statistics.estimate import Series

if TYPE_CHECKING:
    from pmwa_dask._domains.system import System
    from pmwa_dask._observables.swept import SweptTile

RADII = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
DENSITY, ORDER, CURRENT = "bulk_density", "bulk_order", "bulk_current"
_PARTICLES, _WORMS, _HOPS = slice(0, 1), slice(1, 2), slice(2, None)  # the fields whose waves are summed


def obstacles(simulation: Simulation) -> Iterator[str]:
    """A profile that does not fluctuate would pass for a response."""
    if simulation.hamiltonian.has_potential:
        yield "a lattice with a trap, disorder or a potential is not the same everywhere, and has no such limit here"
    if simulation.hamiltonian.has_random_lattice:
        yield "a lattice with vacancies or random bonds is not the same everywhere, and has no such limit here"
    if not all(simulation.lattice.periodic):
        yield 'the edges of an open lattice would count as a response; use lattice.boundary = "periodic"'


def _modes(simulation: Simulation) -> Modes:
    return modes_of(simulation.lattice)


def _widest_window(size: tuple[int, ...], tiles: tuple[int, ...], walls: tuple[bool, ...]) -> int:
    """A third of a tile, or half of an axis that has no walls."""
    radii = (
        cells // count // 3 if walled else cells // 2
        for cells, count, walled in zip(size, tiles, walls, strict=False)
        if cells > 1
    )
    return min([RADII[-1], *radii])


def _sized(system: System) -> dict[str, tuple[int, ...]]:
    lattice, layout = system.lattice, system.layout
    waves: dict[str, tuple[int, ...]] = {"bulk_waves": (system.states_read, 2 + lattice.axes, len(system.modes.k), 2)}
    radius = _widest_window(lattice.size, layout.tiles, layout.divided)
    return waves if system.eta else waves | {"bulk_covered": (radius + 1,), "bulk_loops": ()}


@functools.lru_cache(maxsize=8)
def _moves(system: System) -> Reals:
    """From end a to end b of each slot of a cell, in space."""
    lattice = system.lattice
    positions = np.resize(lattice.positions, (lattice.sites_per_cell, 3))
    bonds = [operator.bond for operator in system.bond_operators.each]
    moves = system.bond_operators.steps.astype(float)
    moves[lattice.sites_per_cell :] += [positions[bond.site_b] - positions[bond.site_a] for bond in bonds]
    return np.ascontiguousarray(moves[:, : lattice.axes] @ system.modes.vectors[:, : lattice.axes])


@functools.lru_cache(maxsize=1024)
def _phases(modes: Modes, axis: int, first: int, cells: int) -> Any:
    return np.exp(-1j * np.outer(np.arange(first, first + cells), modes.along[axis]))


def _read(tile: SweptTile) -> None:
    from pmwa_dask._worldlines.kernels.measure import measure_cells

    system, view, axes = tile.system, tile.view, tile.system.lattice.axes
    fields = np.zeros((system.states_read, 2 + axes, math.prod(view.shape)))
    for of_state, lines in zip(fields, (*tile.earlier, tile.lines), strict=True):
        measure_cells(of_state, lines, view.geometry, _moves(system))
    waves: Any = fields.reshape(-1, *view.shape[:axes])
    for axis in reversed(range(axes)):
        phases = _phases(system.modes, axis, tile.corner[axis] - view.halo[axis], view.shape[axis])
        waves = np.moveaxis(waves.reshape(-1, len(phases)).dot(phases).reshape(*waves.shape[:-1], -1), -1, 1)
    total = tile.extra["bulk_waves"][0].view(complex).reshape(waves.shape)
    total += waves


def _waves(shell: int, system: System, sums: Totals) -> Any:
    """[replica, sweep, state, field, mode]"""
    return sums["bulk_waves"][..., system.modes.shells[shell], :] @ np.array([1, 1j])


def _power(waves: Any, system: System) -> Series:
    """Summed over the fields, and averaged over the states and the modes."""
    return np.asarray(
        (waves.real**2 + waves.imag**2).sum(axis=-2).sum(axis=-1).mean(axis=-1)
        / (max(waves.shape[-1], 1) * system.volume)
    )


def _of_density(shell: int, system: System, sums: Totals) -> Series:
    return _power(_waves(shell, system, sums)[..., _PARTICLES, :], system)


def _of_order(shell: int, system: System, sums: Totals) -> Series:
    if system.eta:
        worms = worms_within_sweep(system, sums)[..., -system.states_read :].mean(axis=-1)
        power = _power(_waves(shell, system, sums)[..., _WORMS, :], system)
        return np.asarray((power - worms / system.volume) / system.eta**2)
    covered = sums["bulk_covered"][..., : RADII[min(shell, len(RADII) - 1)] + 1].sum(axis=-1)
    return np.asarray(2 * covered * system.tick_length / np.maximum(sums["bulk_loops"], 1))


def _of_current(shell: int, system: System, sums: Totals) -> Series:
    """`stiffness` counts its twist by cells, and averages over the axes."""
    modes, axes = system.modes, system.lattice.axes
    hops = _waves(shell, system, sums)[..., _HOPS, :]
    direction = (modes.k / np.sqrt(np.maximum(modes.squares, 1e-300))[:, None])[modes.shells[shell], :axes].T
    across = hops - direction * (hops * direction).sum(axis=-2, keepdims=True)
    in_cells = np.trace(np.linalg.inv(modes.vectors @ modes.vectors.T)) / axes
    return np.asarray(_power(across, system) * in_cells / max(axes - 1, 1))


def _has_shell(shell: int, simulation: Simulation) -> bool:
    return len(_modes(simulation).shells[shell]) > 0


def _has_order(shell: int, simulation: Simulation) -> bool:
    if simulation.eta:
        return _has_shell(shell, simulation)
    if simulation.layout.divided[TIME]:  # heads would bounce there
        return False
    widest = _widest_window(simulation.lattice.shape, simulation.layout.tiles, simulation.layout.divided)
    return shell < len(RADII) and RADII[shell] <= widest and not simulation.ensemble.is_canonical


def _has_current(shell: int, simulation: Simulation) -> bool:
    """At eta = 0, a wave of current that is much longer than a tile changes only by slow diffusion."""
    if not _has_shell(shell, simulation):
        return False
    if simulation.eta or not simulation.is_confined:
        return True
    width = min(cells / count for cells, count in zip(simulation.lattice.shape, simulation.layout.tiles, strict=False))
    modes = _modes(simulation)
    return bool(modes.squares[modes.shells[shell]].mean() * width**2 > 1)


def _windows(field: str, run: Measured) -> Windows | None:
    if field == ORDER and run.ensemble.is_canonical:  # it depends on a mu that such an ensemble does not have
        return None
    shells = [shell for shell in range(SHELLS) if f"{field}_{shell}" in run.series]
    series = [run.series[f"{field}_{shell}"] for shell in shells]
    if field == ORDER and not run.eta:
        return Windows(series)
    modes = _modes(run.simulation)
    members = [modes.shells[shell] for shell in shells]
    return Windows(series, [float(modes.squares[each].mean()) for each in members], list(map(len, members)))


def _series(field: str, of: Callable[..., Series], when: Callable[..., bool]) -> dict[str, Recorded]:
    operators = "zz" if field == DENSITY else ""
    return {
        f"{field}_{n}": Recorded(functools.partial(of, n), functools.partial(when, n), operators=operators)
        for n in range(SHELLS)
    }


def _where(simulation: Simulation) -> str:
    return "" if simulation.measure.bulk else "with measure.bulk = true"


def _where_stiffness(simulation: Simulation) -> str:
    """Only the symmetry of those lattices makes the transverse response one number."""
    is_round = simulation.lattice.name not in ("chain", "custom") and min(simulation.lattice.shape) > 1
    is_round &= not (simulation.hamiltonian.site_types.differ or simulation.hamiltonian.has_tables)
    return _where(simulation) or (
        "" if is_round else "on the built-in lattices of two and three dimensions, with like sites"
    )


def _scalar(symbol: str, field: str, effect: Callable[[Measured, RareEvent], float], **more: Any) -> Scalar:
    return Scalar(symbol, None, effect, functools.partial(_windows, field), **more)


RESPONSES = Family(
    scalars={
        "bulk_compressibility": _scalar(
            r"{$kappa}_\infty", DENSITY, lambda run, event: run.beta * event.particles**2 / run.sites, operators="zz"
        ),
        "bulk_order_susceptibility": _scalar(
            r"\chi_{Q,\infty}",
            ORDER,
            functools.partial(effect_on_susceptibility, name=f"{ORDER}_0"),
            scaling=Scaling(diverges_with_order=True),
        ),
    },
    series=_series(DENSITY, _of_density, _has_shell) | _series(ORDER, _of_order, _has_order),
    sized=_sized,
    asked=lambda measure: measure.bulk,
    read=_read,
    only=_where,
)
STIFFNESS = Family(
    scalars={
        "bulk_stiffness": _scalar(
            r"\rho_{s,\infty}",
            CURRENT,
            lambda run, event: event.kinks / run.volume,
            range=range_of_stiffness,
            is_zero=lambda hamiltonian: hamiltonian.hopping == 0,
        )
    },
    series=_series(CURRENT, _of_current, _has_current),
    asked=lambda measure: measure.bulk,
    only=_where_stiffness,
)
