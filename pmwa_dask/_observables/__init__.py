"""The families of observables, in the order of the tables, and what the rest of the package asks of them."""

from collections.abc import Collection

from pmwa_dask._later import Job, MeasureSection, System
from pmwa_dask._models import internal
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
    maps,
    order,
    ordering,
    responses,
    staggered,
    stiffness,
    thermal,
)
from pmwa_dask._observables.correlators import CORRELATORS
from pmwa_dask._observables.family import Family, Range, Series, Totals
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.offsets import shape_within

FAMILIES = (
    energy.FAMILY,
    order.FAMILY,
    density.FAMILY,
    density.RESPONSE,
    responses.TO_SOURCE,
    responses.TO_TEMPERATURE,
    thermal.FAMILY,
    staggered.FAMILY,
    ordering.LENGTH,
    ordering.UNIFORM,
    stiffness.FAMILY,
    *by_site.FAMILIES,
    bulk.RESPONSES,
    bulk.STIFFNESS,
    counts.FAMILY,
    cut_off.FAMILY,
    controls.FAMILY,
    maps.FAMILY,
    arrays.FAMILY,
    dynamics.FAMILY,
)
SCALARS = {name: scalar for family in FAMILIES for name, scalar in family.scalars.items()}
ARRAYS = {name: array for family in FAMILIES for name, array in family.arrays.items()}
SERIES = {name: series for family in FAMILIES for name, series in family.series.items()}
SUMS = {name: shape for family in FAMILIES for name, shape in family.sums.items()}
_HOMES: dict[str, Family] = {
    name: family for family in reversed(FAMILIES) for name in (*family.scalars, *family.series)
}


def only_where(name: str, job: Job) -> str:
    """Empty if the job has this scalar or series, and else where it is measured."""
    return _HOMES[name].only(job)


def recorded_by(job: Job) -> tuple[str, ...]:
    return tuple(name for name, series in SERIES.items() if not only_where(name, job) and series.when(job))


def series_from(system: System, sums: Totals) -> dict[str, Series]:
    """Every series. A record keeps those that apply to its point."""
    asked = (family for family in FAMILIES if family.is_read(system))
    return {name: series.of(system, sums) for family in asked for name, series in family.series.items()}


def maps_in(measure: MeasureSection) -> tuple[str, ...]:
    """The arrays whose bins stay with the domains until a point ends."""
    return tuple(name for name in measure.arrays if ARRAYS[name].is_map)


def finer_bins(measure: MeasureSection) -> dict[str, int]:
    """The arrays that have more than the usual number of bins, with theirs."""
    return {name: dynamics.bins_for(measure) for name in measure.arrays if ARRAYS[name].is_dynamic}


def is_off_diagonal(measure: MeasureSection, without: Collection[str] = ()) -> bool:
    """Whether `[measure]` asks for anything with a b or a b+ in it."""
    return any(ARRAYS[name].off_diagonal for name in measure.arrays if name not in without) or any(
        correlator.ladder_operators for correlator in measure.correlators
    )


def array_shapes(job: Job) -> dict[str, tuple[int, ...]]:
    """What `[measure]` asks for."""
    lattice, measure = Lattice.of(job), job.measure

    def shape(axes: str) -> tuple[int, ...]:
        if axes == "wave vector":
            return (len(measure.momenta),) if measure.momenta else lattice.size
        if axes == "wave vector and time":
            return measure.slices, len(measure.momenta or ())
        if axes == "offset and time":
            return measure.slices, *shape_within(lattice, measure.range)
        return maps.shape_of(measure, axes, lattice)

    shapes = {name: shape(ARRAYS[name].axes) for name in measure.arrays}
    return shapes | ({CORRELATORS: (len(measure.correlators),)} if measure.correlators else {})


def range_of(job: Job, name: str, eta: float) -> Range:
    """What a scalar or a correlator can be at that eta, for a lattice of any size."""
    own = {correlator.name: correlator for correlator in job.measure.correlators}
    return own[name].range(job) if name in own else SCALARS[internal(name)].range(job, eta)
