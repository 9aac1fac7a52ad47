"""Results for each site of a cell, and the stiffness of each species. All are per cell.

A *species* is a set of sites of the cell between which particles hop. It has the number of its first site.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from pmwa_dask._later import Event, Job, Operator, Spectrum, SweptTile, System
from pmwa_dask._models.kind import MOST_NAMED_SITES
from pmwa_dask._observables.density import range_of_density
from pmwa_dask._observables.family import Family, Measured, Range, Recorded, Scalar, Series, Totals, Variance
from pmwa_dask._observables.stiffness import range_of_stiffness, twist_response, why_no_windings, winding_species
from pmwa_dask._physics.lattice import AXES, Lattice
from pmwa_dask._physics.quenched import site_census
from pmwa_dask._physics.sorts import Sorts

MOST_SPECIES = 4
_DIGITS = 12  # beyond which a number that is conserved has only its rounding


def _cells(lattice: Lattice) -> int:
    return lattice.sites // len(lattice.positions)


def _species(lattice: Lattice) -> set[int]:
    """Those that have a stiffness of their own."""
    found = set(lattice.species[: lattice.named_sites])
    return found if 1 < len(found) <= MOST_SPECIES else set()


def _read(tile: SweptTile) -> None:
    from pmwa_dask._kernels.measure import measure_by_site, measure_hops_by_site

    measure_by_site(tile.extra["by_site"][0], tile.lines, tile.view.geometry)
    if not tile.system.eta:
        measure_hops_by_site(
            tile.extra["hops_by_site"][0], tile.lines.events, tile.view.geometry.slots, tile.sight.steps
        )


def _density(site: int, system: System, sums: Totals) -> Series:
    cells, there = _cells(system.lattice), site_census(system.lattice)[0][site :: len(system.lattice.positions)].sum()
    total = sums["by_site"][..., site, 0] / system.beta + there * system.sorts.at(site).values[0]
    return np.asarray((total / cells).round(_DIGITS))


def _order(site: int, system: System, sums: Totals) -> Series:
    return np.asarray(sums["by_site"][..., site, 1] / (system.beta * _cells(system.lattice) * (system.eta or 1.0)))


def _stiffness(first: int, second: int, system: System, sums: Totals) -> Series:
    lattice, species = system.lattice, np.array(system.lattice.species[: system.lattice.named_sites])
    ours, theirs = (sums["hops_by_site"][..., species == each, :].sum(axis=-2) for each in (first, second))
    return np.asarray((ours * theirs).sum(axis=-1) / (lattice.axes * system.beta * _cells(lattice)))


def _number(exact: Spectrum, site: int) -> Operator:
    return exact.diagonal(sum(exact.z[site :: exact.lattice.sites_per_cell]))


def _exact_stiffness(first: int, second: int, exact: Spectrum) -> float:
    def of(*species: int) -> float:
        return twist_response(exact, lambda bond: exact.lattice.species[bond.site_a] in species)

    return (of(first) if first == second else (of(first, second) - of(first) - of(second)) / 2) / _cells(exact.lattice)


def _compressibility(site: int, run: Measured) -> Variance | None:
    density = run.series.get(f"density_{site}")
    return None if density is None else Variance(run.job.run.beta * _cells(Lattice.of(run.job)), density)


def _effect_on_compressibility(site: int, run: Measured, event: Event) -> float:
    cells = _cells(Lattice.of(run.job))
    typical = cells * float(run.series[f"density_{site}"].std())
    return run.job.run.beta * event.particles * (event.particles + 2 * typical) / cells


def _per_cell(effect: Callable[[Measured, Event], float]) -> Callable[[Measured, Event], float]:
    return lambda run, event: effect(run, event) / _cells(Lattice.of(run.job))


def _range_of_stiffness(is_cross: bool, job: Job, eta: float) -> Range:
    most = range_of_stiffness(job, eta).high * Lattice.of(job).sites_per_cell
    return Range(-most * is_cross + 0.0, most)


def _family(
    name: str, scalar: Scalar, series: Any, fits: Callable[[Lattice], bool], only: Callable[[Job], str]
) -> Family:
    def where(job: Job) -> str:
        return only(job) if fits(Lattice.of(job)) else "on a cell that has that site or species, and whose sites differ"

    recorded = {name: Recorded(series)} if series else {}
    return Family({name: scalar}, series=recorded, fits=fits, only=where)


def _of_site(site: int) -> tuple[Family, Family, Family]:
    def fits(lattice: Lattice) -> bool:
        return site < lattice.named_sites

    density = Scalar(
        rf"\langle {{$n}}_{site}\rangle",
        exact=lambda exact: exact.mean(_number(exact, site)) / _cells(exact.lattice),
        effect=_per_cell(lambda run, event: event.particles),
        range=range_of_density,
        mode=True,
        level=True,
    )
    compressibility = Scalar(
        f"{{$kappa}}_{site}",
        exact=lambda exact: exact.response(_number(exact, site)) / _cells(exact.lattice),
        effect=functools.partial(_effect_on_compressibility, site),
        estimator=functools.partial(_compressibility, site),
    )
    order = Scalar(
        rf"\langle Q_{site}\rangle",
        exact=lambda exact: (
            exact.mean(sum(exact.sources[site :: exact.lattice.sites_per_cell])) / _cells(exact.lattice)
        ),
        effect=_per_cell(lambda run, event: event.worms / (run.job.run.beta * run.job.run.eta)),
        range=lambda job, eta: Range(0.0, Sorts.of(job).largest_source),
        ladder_operators=1,
    )
    return (
        _family(f"density_{site}", density, functools.partial(_density, site), fits, lambda job: ""),
        _family(f"compressibility_{site}", compressibility, None, fits, lambda job: ""),
        _family(
            f"order_parameter_{site}",
            order,
            functools.partial(_order, site),
            fits,
            lambda job: "" if job.run.eta else "at run.eta > 0",
        ),
    )


def _of_species(first: int, second: int) -> Family:
    numbers = dict.fromkeys(map(str, (first, second)))
    stiffness = Scalar(
        rf"\rho_{{s,{''.join(numbers)}}}",
        exact=functools.partial(_exact_stiffness, first, second),
        effect=_per_cell(lambda run, event: event.windings / (Lattice.of(run.job).axes * run.job.run.beta)),
        range=functools.partial(_range_of_stiffness, first != second),
        is_zero=lambda job: not {first, second} <= winding_species(Lattice.of(job)),
        mode=first == second,
    )
    series = functools.partial(_stiffness, first, second)
    return _family(
        "_".join(("stiffness", *numbers)),
        stiffness,
        series,
        lambda lattice: {first, second} <= _species(lattice),
        why_no_windings,
    )


_SITES = range(MOST_NAMED_SITES)
_SUMS = Family(
    sized=lambda system: {
        "by_site": (system.lattice.named_sites, 2),
        "hops_by_site": (system.lattice.named_sites, AXES),
    },
    fits=lambda lattice: lattice.named_sites,
    read=_read,
)
FAMILIES = (
    _SUMS,
    *itertools.chain(*zip(*map(_of_site, _SITES), strict=True)),
    *(_of_species(site, site) for site in _SITES),
    *itertools.starmap(_of_species, itertools.combinations(_SITES, 2)),
)
NAMES = {name for family in FAMILIES for name in family.scalars}
