"""Critical points of a scan over eta and one key on one lattice, where the slopes of ln Q against ln eta cross.

At a critical point Q ~ eta^(1/delta), so the slope is the same at all small eta. As eta falls, it goes to 0 in the
ordered phase and to 1 in the other.
"""

import collections
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pmwa_dask._fits.axes import FEWEST_VALUES, TEMPERATURES, Plane, planes
from pmwa_dask._fits.dimension import dimension
from pmwa_dask._fits.extrapolation.line import is_exact
from pmwa_dask._fits.extrapolation.phase import long_axes
from pmwa_dask._fits.records import CROSSING, ETA, EXPONENT, FEWEST_POINTS, GROUND_STATE, ORDER, Fit, Sample, noted
from pmwa_dask._fits.source_crossings.critical_point import SourceCrossing, critical_point
from pmwa_dask._fits.source_crossings.lengths import SourcePoint, why_too_small
from pmwa_dask._fits.source_crossings.slopes import Column, Region, curves, narrowed, regions
from pmwa_dask._job.job import Job

__all__ = ["SourceCrossing", "feels_a_transition", "source_crossings"]

ORDER_EXPONENT = "order_exponent"
_TOO_FEW = f"a crossing needs {FEWEST_VALUES} values with a converged {ORDER} at {FEWEST_POINTS} eta each"


def _obstacle(job: Job, plane: Plane) -> str:
    hamiltonian, first = job._hamiltonian, plane.samples[0]
    axes = long_axes(first.place["size"])
    if hamiltonian.is_random or hamiltonian.potential.trap or job.model.potential is not None:
        return "the slopes give a critical point only without a trap, a potential or disorder"
    if not all(hamiltonian.lattice.periodic[axis] for axis in axes):
        return "open edges add a power of eta of their own; use a periodic lattice"
    if first.field_follows:
        field = job._kind.filling.field
        return f"{field} is tuned at each eta, which may change the exponent; give {field} as a number or a formula"
    return ""


def _converged(job: Job, plane: Plane) -> list[Column]:
    found = collections.defaultdict(list)
    for sample in sorted(plane.samples, key=lambda sample: sample.place["eta"]):
        point, order = SourcePoint(sample.job or job, sample), sample.values.get(ORDER)
        if order and order.converged and order.mean > 0 and order.error > 0 and point.compressibility > 0:
            found[float(sample.place[plane.key])].append(point)
    return [Column(x, found[x]) for x in sorted(found)]


def _count(columns: Sequence[Column]) -> int:
    return sum(len(column.points) for column in columns)


def _regime(plane: Plane, columns: Sequence[Column]) -> tuple[bool, str]:
    """Whether the transition is a thermal one, and why the least eta cannot show it, if they cannot."""
    weakest = [column.points[0] for column in columns]
    is_thermal = not plane.beta_follows_scale and all(point.is_thermal for point in weakest)
    return is_thermal, why_too_small(weakest, is_thermal)


def _in_region(blank: SourceCrossing, plane: Plane, region: Region) -> SourceCrossing:
    if not region.steepens:
        return noted(blank, "the slopes cross, but do not steepen as eta falls, as they would at a transition")
    columns = region.columns
    blank = replace(blank, near=[column.x for column in columns])
    if columns:
        is_thermal, too_small = _regime(plane, columns)
        if too_small:
            return noted(blank, too_small)
    if len(columns) < FEWEST_VALUES:
        return noted(blank, f"the slopes change too fast to fit; scan {plane.key} more finely near {region.centre:.4g}")
    if is_thermal:
        columns = narrowed(columns, lambda point: point.is_thermal)
        if len(columns) < FEWEST_VALUES:
            return noted(blank, f"a thermal transition needs {FEWEST_POINTS} eta whose gap is below T; use smaller eta")
    return critical_point(blank, columns, region.centre, is_thermal)


def _in_plane(job: Job, plane: Plane) -> list[SourceCrossing]:
    at = {key: list(value) if isinstance(value, tuple) else value for key, value in plane.at.items()}
    blank = SourceCrossing(CROSSING, ORDER_EXPONENT, at, {"x": [], "y": [], "error": []}, key=plane.key)
    if obstacle := _obstacle(job, plane):
        return [noted(blank, obstacle)]
    converged = _converged(job, plane)
    if lacking := len(plane.samples) - _count(converged):
        blank = noted(blank, f"{lacking} of {len(plane.samples)} points are not converged, and are left out")
    if len(narrowed(converged, lambda point: True)) < FEWEST_VALUES:
        return [noted(blank, _TOO_FEW)]
    space = max(column.points[0].dimension for column in converged)
    if space == 1:
        return [noted(blank, "a chain or a strip has a power law throughout its superfluid, and no such crossing")]
    if space == 2 and plane.key in TEMPERATURES:
        return [noted(blank, "a plane's transition at T > 0 is Kosterlitz-Thouless, and takes a scan of sizes")]
    columns = narrowed(converged, lambda point: point.dimension == space > 0)
    if len(columns) < FEWEST_VALUES:
        return [noted(blank, "too few of these eta are small beside the hopping; use smaller eta")]
    if strong := sum(point.dimension != space for column in converged for point in column.points):
        blank = noted(blank, f"at {strong} points eta is not small beside the hopping, and they are left out")
    blank = replace(blank, curves=curves(columns))
    if found := [_in_region(blank, plane, region) for region in regions(columns)]:
        return found
    _, too_small = _regime(plane, columns)
    no_crossing = f"the slopes do not cross within their errors; scan {plane.key} more widely, or run more sweeps"
    return [noted(noted(blank, no_crossing), too_small)]


def source_crossings(job: Job, samples: Sequence[Sample]) -> Iterator[SourceCrossing]:
    """Where nothing hops, as in an Ising model, Q is no order parameter and gets none.

    Nor do exact results, or a transverse field, which leaves eta no symmetry to break.
    """
    with_source = [sample for sample in samples if sample.place["eta"] > 0]
    with_source = [sample for sample in with_source if not (sample.job or job)._hamiltonian.transverse]
    if all(is_exact(sample.values[ORDER]) for sample in with_source if ORDER in sample.values):
        return
    for plane in planes(with_source, "eta"):
        if len({sample.place["eta"] for sample in plane.samples}) >= FEWEST_POINTS:
            last = plane.samples[-1].job or job
            if dimension(last._hamiltonian, long_axes(plane.samples[-1].place["size"])):
                yield from _in_plane(last, plane)


def feels_a_transition(fit: Fit, found: Sequence[SourceCrossing]) -> bool:
    """Whether it is a fit in eta so near a critical point that Q follows the law of neither phase, nor one power."""
    return fit.limit in (ETA, GROUND_STATE, EXPONENT) and any(
        fit.at[crossing.key] in crossing.near
        and all(fit.at[key] == value for key, value in crossing.at.items() if key != "size")
        for crossing in found
    )
