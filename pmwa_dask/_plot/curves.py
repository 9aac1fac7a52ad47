"""Figures of a scan: observables against what was scanned."""

import collections
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pmwa_dask._errors import InputError
from pmwa_dask._fits.records import is_count
from pmwa_dask._plot.style import (
    Figures,
    ShownFigure,
    axis_label,
    filling,
    key_label,
    line_style,
    numbered,
    panels,
    place_label,
    shared_legend,
    styled_for,
)
from pmwa_dask._points.point import Point
from pmwa_dask._report.tables import shown_names
from pmwa_dask._report.text import scanned

MOST_CURVES = 10
"""In one panel. A scan with more gets several figures."""
DECAY = 30
"""The factor by which a curve must fall, at either end, to get a logarithmic axis."""

Curves = dict[str, list[tuple[float, Point]]]


def _curves(points: Sequence[Point], key: str) -> Curves:
    """The points along one key, for each set of values of the others. A key that is tied to it is no other."""
    curves: Curves = collections.defaultdict(list)
    places = scanned([point.parameters for point in points])
    count = len({str(place[key]) for place in places})
    tied = [other for other in places[0] if len({str((place[key], place[other])) for place in places}) == count]
    for point, place in zip(points, places, strict=True):
        if point.sweeps or point.finished:
            others = {other: value for other, value in place.items() if other not in tied}
            curves[place_label(others)].append((max(place[key]) if key == "size" else place[key], point))
    return {label: sorted(curve, key=lambda pair: pair[0]) for label, curve in curves.items()}


def pages(labels: Sequence[str]) -> list[tuple[str, Sequence[str]]]:
    """Each figure's suffix and curves."""
    starts = range(0, len(labels), MOST_CURVES)
    return [(numbered("", page, len(starts)), labels[at : at + MOST_CURVES]) for page, at in enumerate(starts, 1)]


def draw_unconverged(axes: Axes, x: Any, y: Any, error: Any, style: dict[str, Any]) -> None:
    if len(x):
        axes.errorbar(x, y, np.nan_to_num(error), linestyle="", linewidth=0.8, zorder=3, **style, **filling(False))
        explain(axes, "not converged", **filling(False))


def explain(axes: Axes, label: str, **style: Any) -> None:
    """An entry of the legend that holds for every curve."""
    if label not in axes.get_legend_handles_labels()[1]:
        style = {"color": "0.3", "marker": "o", "linestyle": ""} | style
        axes.plot([], [], label=label, **style)


def draw_curve(axes: Axes, curve: Sequence[tuple[float, Point]], name: str, **style: Any) -> None:
    found = [(x, point.observables[name]) for x, point in curve if name in point.observables]
    x, y, error = np.array([(x, value.mean, value.error) for x, value in found]).reshape(-1, 3).T
    axes.errorbar(x, y, np.nan_to_num(error), linewidth=0.8, **style)
    hollow = np.array([not value.converged for _, value in found], bool)
    style.pop("label")
    draw_unconverged(axes, x[hollow], y[hollow], error[hollow], style)


def scans(points: Sequence[Point], title: str) -> Figures:
    """What is exactly 0 at every point has no panel."""
    found = {name for point in points for name, value in point.observables.items() if value.error or value.mean}
    names = [name for name in shown_names(points) if name in found and not is_count(name)] or ["energy"]
    for key in scanned([point.parameters for point in points])[0]:
        curves = _curves(points, key)
        for suffix, labels in pages(list(curves)):
            figure, all_axes = panels(len(names), title, 3)
            for axes, name in zip(all_axes, names, strict=True):
                for index, label in enumerate(labels):
                    draw_curve(axes, curves[label], name, label=label, **line_style(index))
                axes.set(xlabel=key_label(key), ylabel=axis_label(name))
                axes.xaxis.set_major_locator(MaxNLocator(5))
            shared_legend(figure, all_axes)
            yield f"scan-{key}{suffix}", figure


def key_to_draw(points: Sequence[Point], against: str | None) -> str:
    """By default, the scanned key with the most values."""
    places = scanned([point.parameters for point in points])
    keys = {key.lower(): key for key in places[0]} | ({"l": "size"} if "size" in places[0] else {})
    if not keys:
        raise InputError("against: these results are of one point, and a curve needs a scan")
    if against is None:
        return max(places[0], key=lambda key: len({str(place[key]) for place in places}))
    if (key := keys.get(str(against).lower().rpartition(".")[2])) is None:
        raise InputError(f"against: this scan is over {', '.join(places[0])}; got {against!r}")
    return key


def _decays(curves: Curves, name: str) -> bool:
    """Whether all values are positive beyond their errors, and some curve spans a wide range."""
    found = [[point.observables[name] for _, point in curve if name in point.observables] for curve in curves.values()]
    if not all(value.mean > np.nan_to_num(value.error) for curve in found for value in curve):
        return False
    means = [[value.mean for value in curve] for curve in found if curve]
    return any(max(curve) > DECAY * min(curve[0], curve[-1]) for curve in means)


def one_observable(points: Sequence[Point], name: str, key: str, log: bool | None) -> Figure:
    """For a column of a paper: no title, and a legend only if there are several curves."""
    if name not in (known := dict.fromkeys(each for point in points for each in point.observables)):
        raise InputError(f"observable: these results have {', '.join(known)}; got {name!r}")
    curves = _curves(points, key)
    with styled_for(points[0].parameters["model"]["kind"]):
        figure = ShownFigure(figsize=(4.4, 3.3), layout="constrained")
        axes = figure.subplots()
        for index, (label, curve) in enumerate(curves.items()):
            draw_curve(axes, curve, name, label=label, **line_style(index))
        is_log = _decays(curves, name) if log is None else log
        axes.set(xlabel=key_label(key), ylabel=axis_label(name), yscale="log" if is_log else "linear")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=key == "size"))
        axes.tick_params(which="both", direction="in", top=True, right=True)  # ticks are made when it is drawn
        if any(axes.get_legend_handles_labels()[1]):
            axes.legend(ncols=1 + len(curves) // MOST_CURVES)
    return figure
