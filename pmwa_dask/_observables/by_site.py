"""Results for each site of a cell, and the stiffness of each species. All are per cell.

A *species* is a set of sites of the cell between which particles hop. It has the number of its first site.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from pmwa_dask._lattice.lattice import AXES, Lattice
from pmwa_dask._model.disorder import site_census
from pmwa_dask._model.hamiltonian import MOST_NAMED_SITES, Hamiltonian
from pmwa_dask._observables.conditions import with_plain_terms
from pmwa_dask._observables.density import range_of_density
from pmwa_dask._observables.family import Family, Measured, Range, Recorded, Scalar, Totals, Variance
from pmwa_dask._observables.rare_event import RareEvent
from pmwa_dask._observables.scaling import LIKE_THE_FREE_ENERGY, Scaling
from pmwa_dask._observables.stiffness import (
    SCALING_OF_A_SPECIES,
    range_of_stiffness,
    twist_response,
    why_no_windings,
    winding_species,
)
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._statistics.estimate import Series

if TYPE_CHECKING:
    from pmwa_dask._domains.system import System
    from pmwa_dask._exact.spectrum import Matrix, Spectrum
    from pmwa_dask._observables.swept import SweptTile

MOST_SPECIES = 4
_DIGITS = 12  # beyond which a number that is conserved has only its rounding


def _cells(lattice: Lattice) -> int:
    return lattice.sites // len(lattice.positions)


def _species(hamiltonian: Hamiltonian) -> set[int]:
    """Those that have a stiffness of their own."""
    found = set(hamiltonian.species[: hamiltonian.named_sites])
    return found if 1 < len(found) <= MOST_SPECIES else set()


def _read(tile: SweptTile) -> None:
    from pmwa_dask._worldlines.kernels.measure import measure_by_site, measure_hops_by_site

    measure_by_site(tile.extra["by_site"][0], tile.lines, tile.view.geometry)
    if not tile.system.eta:
        measure_hops_by_site(
            tile.extra["hops_by_site"][0], tile.lines.events, tile.view.geometry.slots, tile.sight.steps
        )


def _density(site: int, system: System, sums: Totals) -> Series:
    present = site_census(system.hamiltonian).counts[site :: len(system.lattice.positions)].sum()
    total = sums["by_site"][..., site, 0] / system.beta + present * system.site_types.at(site).values[0]
    return np.asarray((total / _cells(system.lattice)).round(_DIGITS))


def _order(site: int, system: System, sums: Totals) -> Series:
    return np.asarray(sums["by_site"][..., site, 1] / (system.beta * _cells(system.lattice) * (system.eta or 1.0)))


def _stiffness(first: int, second: int, system: System, sums: Totals) -> Series:
    lattice, species = system.lattice, np.array(system.hamiltonian.species[: system.hamiltonian.named_sites])
    ours, theirs = (sums["hops_by_site"][..., species == each, :].sum(axis=-2) for each in (first, second))
    return np.asarray((ours * theirs).sum(axis=-1) / (lattice.axes * system.beta * _cells(lattice)))


def _number(exact: Spectrum, site: int) -> Matrix:
    return exact.diagonal(sum(exact.z[site :: exact.lattice.sites_per_cell]))


def _exact_stiffness(first: int, second: int, exact: Spectrum) -> float:
    def of(*species: int) -> float:
        return twist_response(
            exact, np.flatnonzero(np.isin(np.resize(exact.hamiltonian.species, exact.sites), species))
        )

    return (of(first) if first == second else (of(first, second) - of(first) - of(second)) / 2) / _cells(exact.lattice)


def _compressibility(site: int, run: Measured) -> Variance | None:
    density = run.series.get(f"density_{site}")
    return None if density is None else Variance(run.beta * _cells(run.lattice), density)


def _effect_on_compressibility(site: int, run: Measured, event: RareEvent) -> float:
    cells = _cells(run.lattice)
    typical = cells * float(run.series[f"density_{site}"].std())
    return run.beta * event.particles * (event.particles + 2 * typical) / cells


def _per_cell(effect: Callable[[Measured, RareEvent], float]) -> Callable[[Measured, RareEvent], float]:
    return lambda run, event: effect(run, event) / _cells(run.lattice)


def _range_of_stiffness(is_cross: bool, hamiltonian: Hamiltonian, eta: float) -> Range:
    most = range_of_stiffness(hamiltonian, eta).high * hamiltonian.lattice.sites_per_cell
    return Range(0.0 - most if is_cross else 0.0, most)


def _family(
    name: str, scalar: Scalar, series: Any, applies: Callable[[Hamiltonian], bool], only: Callable[[Simulation], str]
) -> Family:
    def where(simulation: Simulation) -> str:
        if applies(simulation.hamiltonian):
            return only(simulation)
        return "on a cell that has that site or species, and whose sites differ"

    recorded = {name: Recorded(series)} if series else {}
    return Family({name: scalar}, series=recorded, applies=applies, only=where)


def _of_site(site: int) -> tuple[Family, Family, Family]:
    def applies(hamiltonian: Hamiltonian) -> bool:
        return site < hamiltonian.named_sites

    density = Scalar(
        rf"\langle {{$n}}_{site}\rangle",
        exact=lambda exact: exact.mean(_number(exact, site)) / _cells(exact.lattice),
        effect=_per_cell(lambda run, event: event.particles),
        range=range_of_density,
        mode=True,
        level=True,
        scaling=Scaling(in_eta=LIKE_THE_FREE_ENERGY),
        operators="z",
    )
    compressibility = Scalar(
        f"{{$kappa}}_{site}",
        exact=lambda exact: exact.response(_number(exact, site)) / _cells(exact.lattice),
        effect=functools.partial(_effect_on_compressibility, site),
        estimator=functools.partial(_compressibility, site),
        operators="zz",
    )
    order = Scalar(
        rf"\langle Q_{site}\rangle",
        exact=lambda exact: (
            exact.mean(sum(exact.sources[site :: exact.lattice.sites_per_cell])) / _cells(exact.lattice)
        ),
        effect=_per_cell(lambda run, event: event.worms / (run.beta * run.eta)),
        range=lambda hamiltonian, eta: Range(0.0, hamiltonian.site_types.largest_source),
        scaling=Scaling(ladder_operators=1),
    )

    def where_free(simulation: Simulation) -> str:
        return "without a fixed number for that site's species" if simulation.ensemble.fixes_alone(site) else ""

    return (
        _family(f"density_{site}", density, functools.partial(_density, site), applies, lambda simulation: ""),
        _family(f"compressibility_{site}", compressibility, None, applies, where_free),
        _family(
            f"order_parameter_{site}",
            order,
            functools.partial(_order, site),
            applies,
            lambda simulation: (
                with_plain_terms(simulation) if simulation.eta else "at run.eta > 0, or in a transverse field"
            ),
        ),
    )


def _of_species(first: int, second: int) -> Family:
    numbers = dict.fromkeys(map(str, (first, second)))
    stiffness = Scalar(
        rf"\rho_{{s,{''.join(numbers)}}}",
        exact=functools.partial(_exact_stiffness, first, second),
        effect=_per_cell(lambda run, event: event.windings / (run.lattice.axes * run.beta)),
        range=functools.partial(_range_of_stiffness, first != second),
        is_zero=lambda hamiltonian: not {first, second} <= winding_species(hamiltonian),
        mode=first == second,
        scaling=SCALING_OF_A_SPECIES,
    )
    series = functools.partial(_stiffness, first, second)
    return _family(
        "_".join(("stiffness", *numbers)),
        stiffness,
        series,
        lambda hamiltonian: {first, second} <= _species(hamiltonian),
        lambda simulation: why_no_windings(simulation) or with_plain_terms(simulation),
    )


_SITES = range(MOST_NAMED_SITES)
_SUMS = Family(
    sized=lambda system: {
        "by_site": (system.hamiltonian.named_sites, 2),
        "hops_by_site": (system.hamiltonian.named_sites, AXES),
    },
    applies=lambda hamiltonian: hamiltonian.named_sites,
    read=_read,
)
FAMILIES = (
    _SUMS,
    *itertools.chain(*zip(*map(_of_site, _SITES), strict=True)),
    *(_of_species(site, site) for site in _SITES),
    *itertools.starmap(_of_species, itertools.combinations(_SITES, 2)),
)
NAMES = {name for family in FAMILIES for name in family.scalars}
