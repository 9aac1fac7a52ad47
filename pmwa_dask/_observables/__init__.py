"""The families of observables, in the order of the tables, and what the rest of the package asks of them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pmwa_dask._lattice.lattice import Lattice
from pmwa_dask._lattice.offsets import shape_within
from pmwa_dask._observables import (
    arrays,
    bulk,
    by_site,
    controls,
    counts,
    cut_off,
    density,
    dynamics,
    energy,
    flips,
    maps,
    order,
    ordering,
    responses,
    staggered,
    stiffness,
    sublattice,
    thermal,
)
from pmwa_dask._observables.correlators import CORRELATORS, range_of_correlator
from pmwa_dask._observables.family import Family, Range, Totals
from pmwa_dask._observables.pixels import shape_of
from pmwa_dask._observables.scaling import Scaling
from pmwa_dask._simulation.measurements import Measurements
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._statistics.estimate import Series

if TYPE_CHECKING:
    from pmwa_dask._domains.system import System

FAMILIES = (
    energy.FAMILY,
    order.FAMILY,
    density.FAMILY,
    order.TRANSVERSE,
    density.RESPONSE,
    responses.TO_SOURCE,
    responses.TO_FIELD,
    responses.TO_TEMPERATURE,
    thermal.FAMILY,
    staggered.FAMILY,
    sublattice.FAMILY,
    ordering.LENGTH,
    ordering.UNIFORM,
    stiffness.FAMILY,
    *by_site.FAMILIES,
    bulk.RESPONSES,
    bulk.STIFFNESS,
    counts.FAMILY,
    cut_off.FAMILY,
    controls.FAMILY,
    flips.FAMILY,
    maps.FAMILY,
    arrays.FAMILY,
    dynamics.FAMILY,
)
SCALARS = {name: scalar for family in FAMILIES for name, scalar in family.scalars.items()}
ARRAYS = {name: array for family in FAMILIES for name, array in family.arrays.items()}
SERIES = {name: series for family in FAMILIES for name, series in family.series.items()}
SUMS = {name: shape for family in FAMILIES for name, shape in family.sums.items()}
_HOMES: dict[str, Family] = {name: family for family in FAMILIES for name in family.series}
_HOMES_OF_SCALARS: dict[str, Family] = {name: family for family in FAMILIES for name in family.scalars}


def only_where(name: str, simulation: Simulation) -> str:
    """Empty if it has this scalar, and else where it is measured."""
    return _HOMES_OF_SCALARS[name].only(simulation) or SCALARS[name].only(simulation)


def operators_in(name: str) -> str:
    """Those that give a scalar, an array or a series its unit. An old store may have a series that is unknown."""
    declared = SCALARS.get(name) or ARRAYS.get(name) or SERIES.get(name)
    return declared.operators if declared else ""


def recorded_by(simulation: Simulation) -> tuple[str, ...]:
    return tuple(
        name for name, series in SERIES.items() if not _HOMES[name].only(simulation) and series.when(simulation)
    )


def series_from(system: System, sums: Totals) -> dict[str, Series]:
    """Every series. A record keeps those that apply to its point."""
    asked = (family for family in FAMILIES if family.is_read(system))
    return {name: series.of(system, sums) for family in asked for name, series in family.series.items()}


def finer_bins(measure: Measurements) -> dict[str, int]:
    """The arrays that have more than the usual number of bins, with theirs."""
    return {array.name: dynamics.bins_for(measure) for array in measure.arrays if array.is_dynamic}


def array_shapes(lattice: Lattice, measure: Measurements) -> dict[str, tuple[int, ...]]:
    """What `[measure]` asks for."""

    def shape(axes: str) -> tuple[int, ...]:
        if axes == "wave vector":
            return (len(measure.momenta),) if measure.momenta else lattice.size
        if axes == "wave vector and time":
            return measure.slices, len(measure.momenta or ())
        if axes == "offset and time":
            return measure.slices, *shape_within(lattice, measure.range)
        return shape_of(measure, axes, lattice)

    shapes = {array.name: shape(array.axes) for array in measure.arrays}
    return shapes | ({CORRELATORS: (len(measure.correlators),)} if measure.correlators else {})


def range_of(simulation: Simulation, name: str, eta: float) -> Range:
    """What a scalar or a correlator can be at that eta, for a lattice of any size."""
    own = {correlator.name: correlator for correlator in simulation.measure.correlators}
    if name in own:
        return range_of_correlator(own[name], simulation.hamiltonian)
    return SCALARS[name].range(simulation.hamiltonian, eta)


def scaling_of(simulation: Simulation, name: str) -> Scaling:
    """That of a scalar or a correlator."""
    for correlator in simulation.measure.correlators:
        if correlator.name == name:
            return Scaling(ladder_operators=correlator.ladder_operators)
    return SCALARS[name].scaling
