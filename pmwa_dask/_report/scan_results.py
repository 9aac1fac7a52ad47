"""The points of a job, with what follows from them together: entropies, averages over disorder, and fits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pmwa_dask._errors import InputError
from pmwa_dask._fits.averages import FEWEST_SAMPLES, SEED, averages_of
from pmwa_dask._fits.extrapolation import extrapolate
from pmwa_dask._fits.fitting import checked_ansatz
from pmwa_dask._fits.gaps import gaps_of
from pmwa_dask._fits.records import Fit, Sample
from pmwa_dask._fits.source_crossings import feels_a_transition, source_crossings
from pmwa_dask._fits.thermodynamics import with_entropy
from pmwa_dask._points.miss import can_miss
from pmwa_dask._points.point import Analysed, Average, Point
from pmwa_dask._report.text import as_said, scanned

MOST_FITTED = 1000
"""Of more samples, only the averages get fits."""
MOST_LISTED = 20


@dataclass(frozen=True)
class ScanResults:
    """A job without lists is a scan of one point."""

    measured: Sequence[Analysed]  # each point by itself
    analysed: Sequence[Analysed]  # the same, with the entropy if the scan gives it
    fits: Sequence[Fit]  # of these points, and not of their averages
    averages: ScanResults | None = None

    @property
    def points(self) -> list[Point]:
        return [each.point for each in self.analysed]

    @property
    def all_fits(self) -> list[Fit]:
        return [*self.fits, *self.averages.fits] if self.averages else list(self.fits)

    @property
    def shows_samples(self) -> bool:
        """If there are too many, then tables, warnings and figures are of the averages alone."""
        if self.averages is None:
            return True
        count = len(self.analysed)
        return count <= MOST_LISTED or count < FEWEST_SAMPLES * len(self.averages.analysed)

    def averaged(self) -> ScanResults:
        if self.averages is None:
            raise InputError("averages: these results have none; they take a list of values in model.disorder_seed")
        return self.averages

    def point(self, number: int | None) -> Analysed:
        """By the user's number, which a single point does not need."""
        count = len(self.analysed)
        if (number is None and count > 1) or not -count <= (number or 0) < count:
            raise InputError(f"point: expected a number from 0 to {count - 1}, got {number}")
        return self.measured[number or 0]

    def points_to_draw(self, against: str | None) -> list[Point]:
        """Averages take the place of their samples, unless the key is the seed."""
        if self.averages and len(self.averages.analysed) > 1 and not str(against).lower().endswith(SEED):
            return self.averages.points
        return self.points


def _sample(each: Analysed, place: dict[str, object]) -> Sample:
    if isinstance(each.point, Average):
        place = place | {SEED: 0}
    return Sample(place, each.point.observables, each.job, noise=each.noise or None, field_follows=can_miss(each.asked))


def _fits(analysed: Sequence[Analysed], eta_form: str | None, size_form: str | None) -> list[Fit]:
    parameters = [each.point.parameters for each in analysed]
    places = [{key.partition(".")[2]: value for key, value in each.asked._coordinates.items()} for each in analysed]
    samples = list(map(_sample, analysed, as_said(places, parameters)))
    critical = list(source_crossings(analysed[0].job, samples))
    limits = extrapolate(analysed[0].job, samples, eta_form, size_form)
    fits = [*critical, *(fit for fit in limits if eta_form or not feels_a_transition(fit, critical))]
    for each, place in zip(analysed, scanned(parameters), strict=True):
        fits += gaps_of(each, place)
    return fits


def combine(measured: Sequence[Analysed], eta_form: str | None = None, size_form: str | None = None) -> ScanResults:
    """A form is the ansatz that the user has chosen for that limit."""
    if eta_form is not None:
        eta_form = checked_ansatz(eta_form, "eta", "eta form")
    if size_form is not None:
        size_form = checked_ansatz(size_form, "L", "size form")
    analysed = with_entropy(measured)
    averages = averages_of(analysed)
    is_fitted = not averages or len(analysed) <= MOST_FITTED
    fits = _fits(analysed, eta_form, size_form) if is_fitted else []
    averaged = ScanResults(averages, averages, _fits(averages, eta_form, size_form)) if averages else None
    return ScanResults(measured, analysed, fits, averaged)
