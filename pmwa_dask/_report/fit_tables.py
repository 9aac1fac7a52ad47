"""A scan's fits as tables. Each note is given once, below its table."""

import itertools
import math
from collections.abc import Iterator, Sequence

from pmwa_dask._fits.crossings.critical_point import Crossing
from pmwa_dask._fits.gaps import Gap
from pmwa_dask._fits.records import EXPONENT, Fit
from pmwa_dask._fits.source_crossings import SourceCrossing
from pmwa_dask._report.rendering import Table, columns_of
from pmwa_dask._report.text import label, shown, shown_spread
from pmwa_dask._statistics.estimate import compact

_OF_GAP = ("k", "branch")


def _title(fit: Fit) -> str:
    at = {key: value for key, value in fit.at.items() if not (isinstance(fit, Gap) and key in _OF_GAP)}
    if isinstance(fit, Gap):
        what = f"gaps from {fit.observable}"
    elif isinstance(fit, SourceCrossing):
        what = f"crossings in {fit.key}, of the slopes of ln Q against ln eta"
    elif isinstance(fit, Crossing):
        what = f"crossings in {fit.key}"
    else:
        what = "order_parameter ~ eta^(1/delta)" if fit.limit == EXPONENT else fit.limit
    return f"{what} at {label(at)}" if at else what


def _row(fit: Fit) -> dict[str, str]:
    if isinstance(fit, Gap):
        row = {key: shown(fit.at[key]) for key in _OF_GAP if key in fit.at}
        value = "gap"
    else:
        row = {"observable": "1/delta" if fit.limit == EXPONENT else fit.observable}
        value = fit.key if isinstance(fit, Crossing) else "limit"
    row |= {value: compact(fit.value, fit.error) if fit.form else "declined"}
    fitted = {"spread": shown_spread(fit), "form": fit.form or "", "chi2/dof": f"{fit.chi2:.1f}/{fit.dof}"}
    if isinstance(fit, Gap):
        fitted["tau"] = " to ".join(f"{tau:.3g}" for tau in fit.window)
    else:
        fitted["pairs" if isinstance(fit, Crossing) else "points"] = f"{fit.points} of {len(fit.data['x'])}"
    if isinstance(fit, SourceCrossing):
        fitted["pairs"] = f"{fit.points} of {len(fit.curves)}"
        fitted["1/delta"] = compact(fit.exponent, fit.exponent_error)
        fitted["1/delta spread"] = f"{fit.exponent_spread:.2g}"
    elif isinstance(fit, Crossing):
        fitted["nu"] = compact(fit.nu, fit.nu_error) if math.isfinite(fit.nu) else ""
        fitted["nu spread"] = f"{fit.nu_spread:.2g}" if math.isfinite(fit.nu) else ""
    return row | {key: cell if math.isfinite(fit.chi2) or key == "form" else "" for key, cell in fitted.items()}


def _of_source(fit: SourceCrossing) -> Iterator[str]:
    if fit.form:
        pairs = zip(fit.pairs, fit.data["y"], fit.data["error"], strict=True)
        slopes = [f"{compact(y, error)} for {low:g}/{high:g}" for (low, high), y, error in pairs]
        yield f"the slope there, by pair of eta: {', '.join(reversed(slopes))}"
    if fit.near:
        values = " to ".join(dict.fromkeys(map(shown, (fit.near[0], fit.near[-1]))))
        yield f"at {fit.key} = {values}, near the transition, the limits eta -> 0 are left out unless a form is imposed"


def _drifts(fits: Sequence[Fit]) -> Iterator[str]:
    for fit in fits:
        if isinstance(fit, SourceCrossing):
            yield from _of_source(fit)
        elif isinstance(fit, Crossing) and fit.form:
            pairs = zip(fit.pairs, fit.data["y"], fit.data["error"], strict=True)
            crossed = [f"{compact(y, error)} for {small:g}/{large:g}" for (small, large), y, error in pairs]
            yield f"{fit.observable}, by pair of L: {', '.join(reversed(crossed))}"


def fit_tables(fits: Sequence[Fit]) -> Iterator[Table]:
    """Critical points come last, where a terminal leaves them in sight."""
    for title, group in itertools.groupby(sorted(fits, key=lambda fit: isinstance(fit, Crossing)), _title):
        members = list(group)
        notes = dict.fromkeys(fit.note for fit in members if fit.note)
        marks = {note: f"[{number}]" for number, note in enumerate(notes, 1)}
        heading = "note" if marks else ""
        rows = [_row(fit) | {heading: marks.get(fit.note, "")} for fit in members]
        columns = columns_of(list(rows[0]), [list(row.values()) for row in rows])
        yield Table([title], columns, notes=[*(f"{mark} {note}" for note, mark in marks.items()), *_drifts(members)])
