"""The results of one point from the record of its run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from pmwa_dask._diagnostic import Diagnostic
from pmwa_dask._diagnostics.advice import advice_for
from pmwa_dask._diagnostics.binned import Binned, judge_bins
from pmwa_dask._diagnostics.targets import stopped_at_target
from pmwa_dask._diagnostics.verdict import Bias, Verdict
from pmwa_dask._estimates.arrays import Summary, independent_width, means_in_bins
from pmwa_dask._estimates.jump import jump_of
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables import ARRAYS, SCALARS, dynamics
from pmwa_dask._observables.family import Measured
from pmwa_dask._points.miss import can_miss
from pmwa_dask._points.point import Analysed, Point, in_units, spoken_values, tuning_fields
from pmwa_dask._points.reweighted_bins import ReweightedBins
from pmwa_dask._points.reweighting import Reweighting
from pmwa_dask._statistics.estimate import Estimate, Series
from pmwa_dask._store.record import Record


@dataclass(frozen=True)
class _IndependentBins:
    record: Record
    summaries: Mapping[str, Summary]
    slowest: float
    reweighted: ReweightedBins | None

    def _width(self, name: str) -> int:
        return independent_width(self.record, name, self.summaries[name].tau, self.slowest)

    def _reported(self, name: str, rows: Reals) -> Reals:
        return self.reweighted.moved(rows, self._width(name), ARRAYS[name].is_dynamic) if self.reweighted else rows

    def of_array(self, name: str) -> Reals:
        rows = self._reported(name, self.record.bins.means(name, self._width(name)))
        return self.record.job._unit_of(name) * rows

    def jumps(self) -> Reals | None:
        record, name = self.record, dynamics.OFF_DIAGONAL
        series = jump_of(Measured(record.simulation, record.measured))
        if series is None:
            return None
        return self._reported(name, means_in_bins(record, series, self._width(name)))


def _tuning(record: Record, reweighting: Reweighting | None) -> dict[str, dict[str, float]]:
    asked, job = record.asked, record.job
    if not can_miss(asked):
        return tuning_fields(asked, job, step=0.0, error=0.0)
    if reweighting:
        fields = tuning_fields(asked, job, reweighting.miss.step, reweighting.miss.step_error)
    else:
        fields = tuning_fields(asked, job, step=0.0, error=math.nan)
    return fields | {"swept_at": {job._kind.filling.field: job._hamiltonian.field}}


def _point(record: Record, estimates: Mapping[str, Estimate], reweighting: Reweighting | None) -> Point:
    parameters = record.asked.to_dict()
    # A field is tuned at lengths that follow from the key, so a number in place of "auto" would give another.
    if not record.asked._ensemble.wanted_densities:
        parameters["run"]["thermalization"] = record.status.thermalization
    return Point(
        parameters,
        sweeps=record.status.sweeps,
        seconds=record.status.seconds,
        finished=record.finished,
        observables=spoken_values(record.job, estimates),
        left_out=record.job._left_out,
        **_tuning(record, reweighting),
    )


def _biases(record: Record, verdict: Verdict, binned: Binned) -> dict[str, Bias]:
    biases = verdict.biases()
    # Correlators have no series of their own to show a drift.
    if "energy" in biases and not verdict.chain.fault_of_paths:
        biases |= {name: Bias(0.0, 0.0) for name, found in binned.correlators.items() if math.isfinite(found.error)}
    return biases


def _parts_of_ratios(verdict: Verdict, series: Mapping[str, Series]) -> dict[str, tuple[float, float]]:
    ratios = {name: ratio for name in verdict.estimates if (ratio := SCALARS[name].ratio)}
    return {name: (series[ratio.top].mean(), series[ratio.bottom].mean()) for name, ratio in ratios.items()}


def analyse(record: Record) -> Analysed:
    has_sweeps = record.status.sweeps > 0
    verdict = Verdict(record)
    binned = judge_bins(record, verdict)
    scalars = verdict.estimates
    about_scalars = verdict.diagnostics
    series = record.measured
    biases = _biases(record, verdict, binned) if has_sweeps else {}

    reweighting = Reweighting.of(record, verdict)
    reweighted = None
    if reweighting:
        reweighted = ReweightedBins(record, reweighting, binned, verdict.slowest)
        binned = reweighted.binned
        scalars = reweighting.estimates
        about_scalars = about_scalars + reweighting.diagnostics
        series = series | reweighting.parts
        biased = reweighting.biased(biases, [*reweighting.with_field, *reweighted.with_field])
        biases = {name: bias for name, bias in biases.items() if name not in biased}
    estimates = scalars | binned.correlators

    diagnostics: list[Diagnostic] = []
    if has_sweeps:
        as_sampled = estimates | {"density": verdict.estimates["density"]}  # advice weighs effects against its error
        diagnostics += [*about_scalars, *advice_for(record, as_sampled)]
    if record.finished:
        diagnostics += binned.diagnostics

    bins = _IndependentBins(record, binned.arrays, verdict.slowest, reweighted)
    return Analysed(
        job=record.job,
        asked=record.asked,
        point=_point(record, estimates, reweighting),
        arrays=in_units(record.job, binned.arrays),
        converged=binned.converged,
        warnings=[*record.warnings, *diagnostics, *stopped_at_target(record, diagnostics)],
        parts=_parts_of_ratios(verdict, series) if has_sweeps else {},
        bins=bins.of_array,
        jumps=bins.jumps,
        record=record,
        field_miss=reweighting.miss.step_reach if reweighting else 0.0,
        biases=spoken_values(record.job, biases),
        too_short=[each for each in about_scalars if biases.keys() & each.names],
    )
