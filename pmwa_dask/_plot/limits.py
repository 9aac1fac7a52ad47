"""Figures of a scan's fits, with their data."""

import collections
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from pmwa_dask._fits.fitting import CONSTANT
from pmwa_dask._fits.records import ETA, EXPONENT, GROUND_STATE, SIZE, Fit
from pmwa_dask._plot.curves import Curves, draw_curve, draw_unconverged, explain, pages
from pmwa_dask._plot.style import (
    Figures,
    axis_label,
    file_word,
    joined,
    key_label,
    line_style,
    numbered,
    panels,
    place_label,
)
from pmwa_dask._points.point import Point
from pmwa_dask._report.text import scanned, shown_spread
from pmwa_dask._statistics.estimate import compact

_FILE_WORDS = {ETA: "eta", GROUND_STATE: "ground-state", SIZE: "size"}


def _formula(ansatz: str) -> str:
    if ansatz == CONSTANT:
        return ansatz
    tex = re.sub("(eta|xi|exp|log)", r"\\\1", ansatz.replace("*", " "))
    tex = re.sub(r"\^([\d.]+)", r"^{\1}", tex)
    return f"in ${tex}$"


def _outcome(fit: Fit) -> str:
    return f"${compact(fit.value, fit.error)}$, spread {shown_spread(fit)}"


def _draw_data(axes: Axes, fit: Fit, style: dict[str, Any], label: str) -> None:
    """Against eta or 1/L, so that the limit is at 0. Converged data that the fit left out are crossed."""

    def columns(data: dict[str, list[float]]) -> tuple[Any, Any, Any]:
        x, y, error = map(np.array, data.values())
        return 1 / x if fit.limit == SIZE else x, y, error

    across, y, error = columns(fit.data)
    axes.errorbar(across, y, error, linestyle="", label=label, **style)
    draw_unconverged(axes, *columns(fit.unconverged), style)
    if fit.form and fit.points < len(y):
        cross: dict[str, Any] = {"marker": "x", "markersize": 9, "markeredgewidth": 0.8, "color": "0.3"}
        axes.plot(across[fit.points :], y[fit.points :], linestyle="", zorder=4, **cross)
        explain(axes, "too far from the limit to fit", **cross)


def _draw_fit(axes: Axes, fit: Fit, style: dict[str, Any]) -> None:
    limit = "limit at $T = 0$:" if fit.limit == GROUND_STATE else "limit"
    outcome = f"{limit} {_outcome(fit)}, fit {_formula(fit.form)}" if fit.form else "declined"
    _draw_data(axes, fit, style, f"{place_label(fit.at)}: {outcome}" if fit.at else outcome)
    if not fit.form:
        return
    farthest = fit.data["x"][fit.points - 1]
    color = style["color"]
    grid = np.linspace(1e-4, 1.03, 300) * (1 / farthest if fit.limit == SIZE else farthest)
    axes.plot(grid, fit.chosen.curve(1 / grid if fit.limit == SIZE else grid), color=color, linestyle="--")
    axes.errorbar(0, fit.value, fit.error, color=color, marker="*", markersize=8, elinewidth=2, zorder=3)
    if not math.isnan(fit.spread):
        band: dict[str, Any] = {"linewidth": 9, "alpha": 0.25, "solid_capstyle": "butt"}
        axes.plot([0, 0], [fit.value - fit.spread, fit.value + fit.spread], color=color, **band)
        explain(axes, "spread between forms", marker="", linestyle="-", **band)


def _legend_entries(axes: Axes) -> tuple[list[Any], list[str]]:
    """The curves, and then what explains their marks."""
    entries = sorted(zip(*axes.get_legend_handles_labels(), strict=True), key=lambda pair: isinstance(pair[0], Line2D))
    return [handle for handle, _ in entries], [label for _, label in entries]


def limits(fits: Sequence[Fit], title: str) -> Figures:
    """One figure for each observable and kind of limit, ready to stand alone in a paper."""
    groups: dict[tuple[str, str], list[Fit]] = collections.defaultdict(list)
    for fit in fits:
        if fit.limit in _FILE_WORDS and (fit.data["x"] or fit.unconverged["x"]):
            groups[fit.limit, fit.observable].append(fit)
    numbers = {name: number for number, name in enumerate(dict.fromkeys(name for _, name in groups))}
    for (limit, name), members in groups.items():
        by_place = {place_label(fit.at): fit for fit in members}
        for suffix, labels in pages(list(by_place)):
            figure, (axes,) = panels(1, title, size=(6.0, 3.9 + 0.17 * len(labels)))
            for index, label in enumerate(labels):
                _draw_fit(axes, by_place[label], line_style(index))
            axes.set(xlabel="$1/L$" if limit == SIZE else key_label("eta"), ylabel=axis_label(name))
            axes.xaxis.set_major_locator(MaxNLocator(6))
            figure.legend(*_legend_entries(axes), loc="outside lower center")
            yield f"limit-{_FILE_WORDS[limit]}-{file_word(name, numbers[name])}{suffix}", figure


def power_laws(points: Sequence[Point], fits: Sequence[Fit], title: str) -> Figures:
    """The order parameter against eta on logarithmic axes, for every size and for their limit."""
    laws = [fit for fit in fits if fit.limit == EXPONENT and (fit.data["x"] or fit.unconverged["x"])]
    places = scanned([point.parameters for point in points])
    for number, fit in enumerate(laws, 1):
        fixed = {key: value for key, value in fit.at.items() if key != "size"}
        figure, (axes,) = panels(1, joined(title, place_label(fixed)), size=(6.0, 4.0))
        curves: Curves = collections.defaultdict(list)
        for point, place in zip(points, places, strict=True):
            if place["eta"] and point.sweeps and all(place[key] == value for key, value in fixed.items()):
                curves[place_label({"size": point.parameters["lattice"]["size"]})].append((place["eta"], point))
        for index, (label, curve) in enumerate(curves.items()):
            curve.sort(key=lambda pair: pair[0])
            draw_curve(axes, curve, fit.observable, label=label, **line_style(index))
        x, y, error = fit.columns
        if "size" in fit.at and len(x):
            axes.errorbar(x, y, error, color="black", marker="*", markersize=8, linestyle="", label=r"$L=\infty$")
        if fit.form:
            grid = np.geomspace(x[0] / 1.3, x[-1] * 1.3)
            law = r"$\eta^{1/\delta}$, $1/\delta$ = "
            axes.plot(grid, fit.chosen.curve(grid), "k--", label=law + _outcome(fit))
        axes.set(xscale="log", yscale="log", xlabel=key_label("eta"), ylabel=axis_label(fit.observable))
        for axis in (axes.xaxis, axes.yaxis):
            low, high = axis.get_view_interval()
            ticks = LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,))
            axis.set_major_locator(MaxNLocator(6) if high < 4 * low else ticks)
            axis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axis.set_minor_formatter(NullFormatter())
        axes.legend(*_legend_entries(axes))
        yield numbered("power-law", number, len(laws)), figure
