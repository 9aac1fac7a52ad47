"""Figures of a scan: observables against what was scanned, and fits with their data."""

from __future__ import annotations

import collections
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from pmwa_dask._analysis.extrapolation import ETA, EXPONENT, NOT_PHYSICAL, SIZE, Fit
from pmwa_dask._analysis.fitting import CONSTANT
from pmwa_dask._analysis.point import Point
from pmwa_dask._analysis.text import compact, scanned
from pmwa_dask._plot.style import Figures, axis_label, key_label, line_style, panels, place_label, shared_legend

MOST_CURVES = 10
"""In one panel. A scan with more gets several figures."""

Curves = dict[str, list[tuple[float, Point]]]


def _curves(points: Sequence[Point], key: str) -> Curves:
    """The points along one key, for each set of values of the others."""
    curves: Curves = collections.defaultdict(list)
    for point, place in zip(points, scanned([point.parameters for point in points]), strict=True):
        along = place.pop(key)
        if point.sweeps:
            curves[place_label(place)].append((max(along) if key == "size" else along, point))
    return {label: sorted(curve, key=lambda pair: pair[0]) for label, curve in curves.items()}


def _pages(labels: Sequence[str]) -> list[tuple[str, Sequence[str]]]:
    """Each figure's suffix and curves."""
    starts = range(0, len(labels), MOST_CURVES)
    return [(f"-{page}" * (len(starts) > 1), labels[at : at + MOST_CURVES]) for page, at in enumerate(starts, 1)]


def _draw_curve(axes: Axes, curve: Sequence[tuple[float, Point]], name: str, **style: Any) -> None:
    """Points that are not converged are hollow."""
    found = [(x, point.observables[name]) for x, point in curve if name in point.observables]
    x, y, error = np.array([(x, value.mean, value.error) for x, value in found]).reshape(-1, 3).T
    axes.errorbar(x, y, np.nan_to_num(error), linewidth=0.8, **style)
    hollow = [not value.converged for _, value in found]
    style.pop("label")
    axes.plot(x[hollow], y[hollow], **style, linestyle="", markerfacecolor="white", zorder=3)


def scans(points: Sequence[Point], title: str) -> Figures:
    found = (name for point in points for name, value in point.observables.items() if value.error != 0)
    names = [name for name in dict.fromkeys(found) if name not in NOT_PHYSICAL]
    for key in scanned([point.parameters for point in points])[0]:
        curves = _curves(points, key)
        for suffix, labels in _pages(list(curves)):
            figure, all_axes = panels(len(names), title, 3)
            for axes, name in zip(all_axes, names, strict=True):
                for index, label in enumerate(labels):
                    _draw_curve(axes, curves[label], name, label=label, **line_style(index))
                axes.set(xlabel=key_label(key), ylabel=axis_label(name))
                axes.xaxis.set_major_locator(MaxNLocator(5))
            shared_legend(figure, all_axes)
            yield f"scan-{key}{suffix}", figure


def _formula(form: str) -> str:
    if form == CONSTANT:
        return form
    return "in $" + re.sub(r"\^([\d.]+)", r"^{\1}", re.sub("(eta|xi|exp|log)", r"\\\1", form)) + "$"


def _draw_fit(axes: Axes, fit: Fit, style: dict[str, Any]) -> None:
    """Against eta or 1/L, so that the limit is at 0. Data that the fit left out are hollow."""
    x, y, error = map(np.array, fit.data.values())
    across, where = (1 / x if fit.limit == SIZE else x), f"{place_label(fit.at)}: " * bool(fit.at)
    outcome = f"limit ${compact(fit.value, fit.error)}$, fit {_formula(fit.form)}" if fit.form else "declined"
    axes.errorbar(across, y, error, linestyle="", label=where + outcome, **style)
    if fit.form:
        axes.plot(across[fit.points :], y[fit.points :], linestyle="", markerfacecolor="white", zorder=3, **style)
        grid = np.linspace(1e-4, 1.03, 300) * across[fit.points - 1]
        axes.plot(grid, fit.chosen.curve(1 / grid if fit.limit == SIZE else grid), color=style["color"], linestyle="--")
        axes.errorbar(0, fit.value, fit.error, color=style["color"], marker="*", markersize=8, elinewidth=2)


def limits(fits: Sequence[Fit], title: str) -> Figures:
    """One figure for each observable and kind of limit, ready to stand alone in a paper."""
    groups: dict[tuple[str, str], list[Fit]] = collections.defaultdict(list)
    for fit in fits:
        if fit.limit != EXPONENT and fit.data["x"]:
            groups[fit.limit, fit.observable].append(fit)
    numbers = {name: number for number, name in enumerate(dict.fromkeys(name for _, name in groups))}
    for (limit, name), members in groups.items():
        by_place = {place_label(fit.at): fit for fit in members}
        for suffix, labels in _pages(list(by_place)):
            figure, (axes,) = panels(1, title, size=(6.0, 3.6 + 0.1 * len(labels)))
            for index, label in enumerate(labels):
                _draw_fit(axes, by_place[label], line_style(index))
            axes.set(xlabel=key_label("eta") if limit == ETA else "$1/L$", ylabel=axis_label(name))
            axes.xaxis.set_major_locator(MaxNLocator(6))
            figure.legend(loc="outside lower center", ncols=1 + (len(labels) > 3 and max(map(len, labels)) < 24))
            safe = name if name.isascii() and name.isidentifier() and len(name) < 60 else f"correlator-{numbers[name]}"
            yield f"limit-{'eta' if limit == ETA else 'size'}-{safe}{suffix}", figure


def power_laws(points: Sequence[Point], fits: Sequence[Fit], title: str) -> Figures:
    """The order parameter against eta on logarithmic axes, for every size and for their limit."""
    laws = [fit for fit in fits if fit.limit == EXPONENT and fit.data["x"]]
    places = scanned([point.parameters for point in points])
    for number, fit in enumerate(laws, 1):
        fixed = {key: value for key, value in fit.at.items() if key != "size"}
        figure, (axes,) = panels(1, ", ".join(filter(None, (title, place_label(fixed)))), size=(6.0, 4.0))
        curves: Curves = collections.defaultdict(list)
        for point, place in zip(points, places, strict=True):
            if place["eta"] and point.sweeps and all(place[key] == value for key, value in fixed.items()):
                curves[place_label({"size": point.parameters["lattice"]["size"]})].append((place["eta"], point))
        for index, (label, curve) in enumerate(curves.items()):
            curve.sort(key=lambda pair: pair[0])
            _draw_curve(axes, curve, "order_parameter", label=label, **line_style(index))
        x, y, error = map(np.array, fit.data.values())
        if "size" in fit.at:
            axes.errorbar(x, y, error, color="black", marker="*", markersize=8, linestyle="", label=r"$L=\infty$")
        if fit.form:
            grid, law = np.geomspace(x[0] / 1.3, x[-1] * 1.3), r"$\eta^{1/\delta}$, $1/\delta$ = "
            axes.plot(grid, fit.chosen.curve(grid), "k--", label=law + compact(fit.value, fit.error))
        axes.set(xscale="log", yscale="log", xlabel=key_label("eta"), ylabel=axis_label("order_parameter"))
        for axis in (axes.xaxis, axes.yaxis):
            low, high = axis.get_view_interval()
            axis.set_major_locator(
                MaxNLocator(6) if high < 4 * low else LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,))
            )
            axis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axis.set_minor_formatter(NullFormatter())
        axes.legend()
        yield "power-law" + f"-{number}" * (len(laws) > 1), figure
