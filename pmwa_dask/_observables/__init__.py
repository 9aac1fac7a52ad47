"""The families of observables, in the order of the tables, and what the rest of the package asks of them."""

from pmwa_dask._later import Job, MeasureSection, System
from pmwa_dask._models import internal
from pmwa_dask._observables import (
    arrays,
    controls,
    counts,
    cut_off,
    density,
    energy,
    order,
    responses,
    staggered,
    stiffness,
)
from pmwa_dask._observables.correlators import CORRELATORS
from pmwa_dask._observables.family import Range, Series, Totals
from pmwa_dask._physics.lattice import Lattice

FAMILIES = (
    energy.FAMILY,
    order.FAMILY,
    density.FAMILY,
    responses.FAMILY,
    staggered.FAMILY,
    stiffness.FAMILY,
    counts.FAMILY,
    cut_off.FAMILY,
    controls.FAMILY,
    arrays.FAMILY,
)
SCALARS = {name: scalar for family in FAMILIES for name, scalar in family.scalars.items()}
ARRAYS = {name: array for family in FAMILIES for name, array in family.arrays.items()}
SERIES = {name: series for family in FAMILIES for name, series in family.series.items()}
SUMS = {name: shape for family in FAMILIES for name, shape in family.sums.items()}


def only_where(name: str, job: Job) -> str:
    """Empty if the job has this scalar or series, and else where it is measured."""
    return next(family.only(job) for family in FAMILIES if name in family.scalars or name in family.series)


def recorded_by(job: Job) -> tuple[str, ...]:
    return tuple(name for name, series in SERIES.items() if series.when(job) and not only_where(name, job))


def series_from(system: System, sums: Totals) -> dict[str, Series]:
    """Every series. A record keeps those that apply to its point."""
    return {name: series.of(system, sums) for name, series in SERIES.items()}


def is_off_diagonal(measure: MeasureSection) -> bool:
    """Whether `[measure]` asks for anything with a b or a b+ in it."""
    return any(ARRAYS[name].off_diagonal for name in measure.arrays) or any(
        correlator.ladder_operators for correlator in measure.correlators
    )


def array_shapes(job: Job) -> dict[str, tuple[int, ...]]:
    """What `[measure]` asks for."""
    lattice, measure, basis = Lattice.of(job), job.measure, Lattice.of(job).sites_per_cell
    offsets = tuple(n if ring else 2 * n - 1 for n, ring in zip(lattice.size, lattice.periodic, strict=True))
    by_axes = {"position": (*lattice.size, basis), "offset and time": (measure.slices, *offsets, basis, basis)}
    shapes = {name: by_axes.get(ARRAYS[name].axes, lattice.size) for name in measure.arrays}
    return shapes | ({CORRELATORS: (len(measure.correlators),)} if measure.correlators else {})


def range_of(job: Job, name: str, eta: float) -> Range:
    """What a scalar or a correlator can be at that eta, for a lattice of any size."""
    own = {correlator.name: correlator for correlator in job.measure.correlators}
    return own[name].range(job) if name in own else SCALARS[internal(name)].range(job, eta)
