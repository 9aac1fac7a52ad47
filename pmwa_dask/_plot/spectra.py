"""Figures of the functions of k and tau, and of the gaps that are fitted to them."""

import collections
import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from pmwa_dask._fits.gaps import Gap
from pmwa_dask._fits.records import Fit
from pmwa_dask._plot.style import Figures, joined, label_momenta, line_style, panels, symbol_of, wave_label
from pmwa_dask._statistics.estimate import compact

MOST_DECAYS = 6
CLEAR = 2  # errors, that a value must be above 0 to be drawn


def _decays(axes: Axes, fits: Sequence[Gap], beta: float) -> None:
    for index, fit in enumerate(fits[:: math.ceil(len(fits) / MOST_DECAYS)]):
        tau, y, error = fit.columns
        clear = np.logical_and.accumulate(~(y <= CLEAR * error))
        style = line_style(index)
        label = rf"$\mathbf{{k}}/\pi$ = {wave_label(2 * np.array(fit.at['k']))}"
        label += f": {compact(fit.value, fit.error)}" if fit.form else ""
        axes.errorbar(
            tau[clear], y[clear], np.nan_to_num(error[clear]), linestyle="", markersize=2.5, label=label, **style
        )
        if fit.window:
            grid = np.linspace(fit.window[0], fit.window[1], 50)
            curve = np.exp(-fit.value * grid)
            if "branch" not in fit.at:  # the function is its own mirror image
                curve += np.exp(-fit.value * (beta - grid))
            axes.plot(grid, fit.weight * curve, color="black", linewidth=0.8, zorder=3)
    xlabel = r"$\beta-\tau$" if fits[0].at.get("branch") == "hole" else r"$\tau$"
    axes.set(xlabel=xlabel, ylabel=symbol_of(fits[0].observable))
    if any(np.size(line.get_xydata()) for line in axes.lines):
        axes.set_yscale("log")
    axes.legend()


def _energies(axes: Axes, fits: Sequence[Gap]) -> None:
    value, error, spread = np.transpose([(fit.value, fit.error, fit.spread) for fit in fits])
    axes.vlines(range(len(fits)), value - spread, value + spread, linewidth=7, alpha=0.25, label="spread")
    axes.errorbar(range(len(fits)), value, error, linestyle="", label="fit", **line_style(0))
    label_momenta(axes, 2 * np.array([fit.at["k"] for fit in fits]))
    axes.set(ylabel="lowest excitation energy", ylim=(0, None))
    axes.legend()


def spectra(fits: Sequence[Fit], beta: float, title: str) -> Figures:
    """For the gaps of one point. Wave vectors are in the order in which the job lists them."""
    groups = collections.defaultdict(list)
    for fit in fits:
        if isinstance(fit, Gap) and np.isfinite(fit.data["y"]).all():
            groups[fit.observable, fit.at.get("branch", "")].append(fit)
    for (name, branch), members in groups.items():
        has_curve = sum(bool(fit.form) for fit in members) > 1
        figure, all_axes = panels(2 if has_curve else 1, joined(title, branch), size=(4.6, 3.6))
        _decays(all_axes[0], members, beta)
        if has_curve:
            _energies(all_axes[1], members)
        yield f"{name}-{branch}" if branch else name, figure
