"""The limits of a scan: L to infinity, and then eta to 0."""

import collections
from collections.abc import Iterable, Iterator, Sequence

from pmwa_dask._fits.axes import TEMPERATURES
from pmwa_dask._fits.crossings import crossings, is_critical
from pmwa_dask._fits.extrapolation.in_eta import limits_in_eta
from pmwa_dask._fits.extrapolation.in_size import infinite_sample, limits_in_size
from pmwa_dask._fits.extrapolation.line import Line
from pmwa_dask._fits.records import FEWEST_POINTS, Fit, Sample
from pmwa_dask._job.job import Job


def _lines(job: Job, samples: Iterable[Sample], key: str, scanned: Sequence[str]) -> Iterator[Line]:
    """The sets of two or more that differ in that key alone."""
    groups = collections.defaultdict(list)
    for sample in samples:
        groups[tuple(value for name, value in sample.place.items() if name != key)].append(sample)
    for group in groups.values():
        if len(group) > 1:
            group.sort(key=lambda sample: sample.place[key], reverse=key == "size")
            at = {other: group[0].place[other] for other in scanned if other != key}
            yield Line(group[0].job or job, group, at)


def _cooling_lines(job: Job, samples: Iterable[Sample], scanned: Sequence[str]) -> Iterator[Line]:
    """The sets of sizes whose beta is in proportion to L."""

    def with_ratio(sample: Sample) -> Sample:
        place = {key: value for key, value in sample.place.items() if key != "temperature"}
        beta = sample.place.get("beta") or 1 / sample.place["temperature"]
        return sample._replace(place=place | {"beta": f"{beta / max(place['size']):.6g}*L"})

    keys = list(dict.fromkeys("beta" if key == "temperature" else key for key in scanned))
    lines = _lines(job, map(with_ratio, samples), "size", keys) if "beta" in keys else ()
    return (line for line in lines if len(line.samples) >= FEWEST_POINTS)


def extrapolate(job: Job, samples: Sequence[Sample], eta_form: str | None, size_form: str | None) -> list[Fit]:
    """Every crossing and limit that the samples allow. `job` is that of any one of them."""
    scanned = [key for key in samples[0].place if len({sample.place[key] for sample in samples}) > 1]
    critical = crossings(job, samples)
    fits: list[Fit] = [*critical]
    infinite = []
    for line in _lines(job, samples, "size", scanned):
        if size_form or not is_critical(line.samples[0].place, critical):
            found = list(limits_in_size(line, size_form))
            fits += found
            infinite.append(infinite_sample(line, found))
    quantum = [fit for fit in critical if set(TEMPERATURES).isdisjoint([fit.key, *fit.at])]
    for line in _cooling_lines(job, samples, scanned):
        if size_form or not is_critical(line.samples[0].place, quantum):
            fits += limits_in_size(line, size_form, cool=True)
    with_source = [sample for sample in (*samples, *infinite) if sample.place["eta"] > 0]
    for line in _lines(job, with_source, "eta", scanned):
        if not line.job._hamiltonian.transverse:  # beside that, eta only adds to the field, and may as well be 0
            fits += limits_in_eta(line, eta_form)
    return fits
