"""Figures of critical points: the curves that cross, their collapse, and the drift of their crossings."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from pmwa_dask._fits.crossings.critical_point import JUMP, Crossing, logarithm_at
from pmwa_dask._fits.records import Fit
from pmwa_dask._fits.source_crossings import SourceCrossing
from pmwa_dask._job.kinds import internal
from pmwa_dask._observables import SCALARS
from pmwa_dask._plot.style import Figures, joined, key_label, line_style, numbered, panels, place_label, symbol_of
from pmwa_dask._report.text import shown_spread
from pmwa_dask._statistics.estimate import compact

_BAND: dict[str, Any] = {"color": "0.5", "alpha": 0.3, "linewidth": 0}
_SLOPE = r"$\Delta\ln Q\,/\,\Delta\ln\eta$"


def _columns(curve: dict[str, Any]) -> tuple[Any, ...]:
    return tuple(np.array(curve[key]) for key in ("x", "y", "error"))


def _height(fit: Crossing) -> str:
    if fit.form == JUMP:
        return f"{symbol_of(fit.observable)} over its jump"
    invariant = SCALARS[internal(fit.observable)].scaling.invariant
    return f"${invariant.symbol}$" if invariant and invariant.symbol else symbol_of(fit.observable)


def _band(fit: Crossing) -> tuple[float, float]:
    width = math.hypot(fit.error, np.nan_to_num(fit.spread))
    return fit.value - width, fit.value + width


def _curves(axes: Axes, fit: Crossing) -> None:
    for index, curve in enumerate(fit.curves):
        axes.errorbar(*_columns(curve), label=f"$L$ = {curve['L']:g}", linewidth=0.8, **line_style(index))
    axes.axvspan(*_band(fit), **_BAND)
    if fit.form == JUMP:
        axes.axhline(1, color="0.3", linestyle=":", linewidth=0.8)
    axes.set(xlabel=key_label(fit.key), ylabel=_height(fit))
    axes.legend()


def _collapse(axes: Axes, fit: Crossing) -> None:
    """At a Kosterlitz-Thouless transition, the logarithm of L takes the place of its power."""
    distance = f"({key_label(fit.key)} $-$ {fit.value:.5g})"
    for index, curve in enumerate(fit.curves):
        x, y, error = _columns(curve)
        if fit.form == JUMP:
            logarithm = logarithm_at(curve["L"], fit.constant)
            x, y, error = (x - fit.value) * logarithm**2, (y - 1) * logarithm, error * logarithm
        else:
            x = (x - fit.value) * curve["L"] ** (1 / fit.nu)
        axes.errorbar(x, y, error, linestyle="", **line_style(index))
    if fit.form == JUMP:
        axes.set(xlabel=distance + r" $\ell^2$,  $\ell\approx2\ln L+C$", ylabel=f"({_height(fit)} $-$ 1) " + r"$\ell$")
    else:
        axes.set(xlabel=distance + r" $L^{1/\nu}$", ylabel=_height(fit))
        axes.set_title(rf"$\nu$ = {compact(fit.nu, fit.nu_error)}")


def _drift(axes: Axes, fit: Crossing) -> None:
    lengths, y, error = fit.columns
    axes.errorbar(1 / lengths, y, error, linestyle="", **line_style(0))
    axes.errorbar(0, fit.value, fit.error, color="black", marker="*", markersize=8)
    axes.axhspan(*_band(fit), **_BAND)
    axes.set(xlabel="$1/L$ of the larger lattice", ylabel=f"{key_label(fit.key)} at the crossing")
    axes.set_title(f"{compact(fit.value, fit.error)}, spread {shown_spread(fit)}")


def _slopes(axes: Axes, fit: SourceCrossing) -> None:
    for index, curve in enumerate(fit.curves):
        label = r"$\eta$ = {:g} to {:g}".format(*curve["eta"])
        axes.errorbar(*_columns(curve), label=label, linewidth=0.8, **line_style(index))
    if fit.form:
        axes.axvspan(*_band(fit), **_BAND)
    axes.set(xlabel=key_label(fit.key), ylabel=_SLOPE)
    axes.set_title(f"{compact(fit.value, fit.error)}, spread {shown_spread(fit)}" if fit.form else "declined")
    axes.legend()


def _exponent(axes: Axes, fit: SourceCrossing) -> None:
    eta, slopes, error = fit.columns
    width = math.hypot(fit.exponent_error, fit.exponent_spread)
    axes.errorbar(eta, slopes, error, linestyle="", color="black", marker="o")
    axes.axhline(fit.exponent, color="black", linestyle="--", label=r"$1/\delta$, at $\eta\to0$")
    axes.axhspan(fit.exponent - width, fit.exponent + width, **_BAND)
    axes.set(xscale="log", xlabel=key_label("eta"), ylabel=f"{_SLOPE} at {key_label(fit.key)} = {fit.value:.5g}")
    axes.set_xticks(eta[:: math.ceil(len(eta) / 5)])
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:.2g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_title(rf"$1/\delta$ = {compact(fit.exponent, fit.exponent_error)}, spread {fit.exponent_spread:.2g}")
    axes.legend()


def _parts(fit: Crossing) -> list[Callable[[Axes, Any], None]]:
    """The slopes are drawn even if their crossing is declined, since they show where to scan next."""
    if isinstance(fit, SourceCrossing):
        if fit.form:
            return [_slopes, _exponent]
        return [_slopes] if fit.curves else []
    if not fit.form:
        return []
    can_collapse = fit.form == JUMP or math.isfinite(fit.nu)
    return [_curves, _collapse, _drift] if can_collapse else [_curves, _drift]


def crossings(fits: Sequence[Fit], title: str) -> Figures:
    found = [fit for fit in fits if isinstance(fit, Crossing) and _parts(fit)]
    for fit in found:
        parts = _parts(fit)
        figure, all_axes = panels(len(parts), joined(title, place_label(fit.at)), 3, (3.6, 3.1))
        for draw, axes in zip(parts, all_axes, strict=True):
            draw(axes, fit)
            if axes.get_xscale() == "linear":
                axes.xaxis.set_major_locator(MaxNLocator(5))
        alike = [each for each in found if each.observable == fit.observable]
        number = next(number for number, each in enumerate(alike, 1) if each is fit)
        yield numbered(f"crossing-{fit.observable}", number, len(alike)), figure
