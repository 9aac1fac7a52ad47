"""Figures of a point's time series."""

from collections.abc import Mapping

import numpy as np

from pmwa_dask._estimates.estimators import Estimator, estimators_of
from pmwa_dask._job.kinds import spoken
from pmwa_dask._observables import SCALARS, only_where
from pmwa_dask._observables.family import Measured
from pmwa_dask._plot.style import Figures, axis_label, filling, flagged, panels, shared_legend
from pmwa_dask._statistics.estimate import FEWEST_BINS, Estimate, Series
from pmwa_dask._store.record import Record

MOST_PANELS = 4
MOST_REPLICAS = 4
MOST_DRAWN = 2000


def _names(record: Record) -> list[str]:
    """The first that the point has, and that its Hamiltonian does not make 0."""
    simulation = record.job._simulation
    return [
        name
        for name, scalar in SCALARS.items()
        if scalar.traced and name in record.names
        if not (only_where(name, simulation) or scalar.is_zero(simulation.hamiltonian))
    ][:MOST_PANELS]


def traces(record: Record, estimates: Mapping[str, Estimate], title: str) -> Figures:
    """Long series are drawn as means of blocks, which grow along the logarithmic axis."""
    status, names = record.status, _names(record)
    edges = np.unique(np.geomspace(1, status.total + 1, MOST_DRAWN).round().astype(int)) - 1
    figure, all_axes = panels(len(names), title)
    for axes, name in zip(all_axes, names, strict=True):
        said = spoken(name, record.job.model.kind)
        series = record.job._unit_of(name) * np.hstack([record.thermalization[name], record.measured[name]])
        for replica, values in enumerate(series[:MOST_REPLICAS]):
            blocks = np.add.reduceat(values, edges[:-1]) / np.diff(edges)
            axes.plot(edges[:-1] + 1, blocks, linewidth=0.6, label=f"replica {replica}" if len(series) > 1 else None)
        axes.axvspan(0.8, status.thermalization + 0.8, color="0.88", zorder=0, label="thermalisation, discarded")
        if status.sweeps:
            cut = status.thermalization + 1, status.total
            dashes, label = ("-", "mean") if estimates[said].converged else ("--", "mean, not converged")
            axes.hlines(estimates[said].mean, *cut, "black", linestyle=dashes, linewidth=1, zorder=3, label=label)
        axes.set(xscale="log", xlim=(0.8, status.total + 1), xlabel="sweep", ylabel=axis_label(said))
    shared_legend(figure, all_axes)
    yield "traces", figure


def binned_errors(series: Series) -> list[tuple[int, float, float]]:
    """For each bin length, the error that those bins give, and the error of that."""
    rows, width = [], 1
    while series.size >= FEWEST_BINS:
        error = float(series.std(ddof=1) / np.sqrt(series.size))
        rows.append((width, error, error / np.sqrt(2 * (series.size - 1))))
        even = series.shape[1] // 2 * 2
        series = (series[:, 0:even:2] + series[:, 1:even:2]) / 2
        width *= 2
    return rows


def binning(record: Record, estimates: Mapping[str, Estimate], title: str) -> Figures:
    if record.status.sweeps < FEWEST_BINS:
        return
    names = _names(record)
    estimators = estimators_of(Measured(record.job._simulation, record.measured), names)
    figure, all_axes = panels(len(names), title)
    for axes, name in zip(all_axes, names, strict=True):
        said = spoken(name, record.job.model.kind)
        found = estimators[name]
        assert isinstance(found, Estimator)
        converged = estimates[said].converged
        bins = np.transpose(binned_errors(record.job._unit_of(name) * found.series))
        label = flagged("error from bins", converged)
        axes.errorbar(*bins, marker="o", label=label, **filling(converged))
        axes.axhline(estimates[said].error, color="black", linestyle="--", label="reported error")
        axes.set(xscale="log", xlabel="sweeps in a bin", ylabel="error of the mean", title=axis_label(said), ylim=0)
        axes.ticklabel_format(axis="y", scilimits=(-2, 3))
    shared_legend(figure, all_axes)
    yield "binning", figure
