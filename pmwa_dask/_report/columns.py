"""Results as columns, for xarray and CSV."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from pmwa_dask._fits.crossings.critical_point import Crossing
from pmwa_dask._fits.records import Fit
from pmwa_dask._fits.source_crossings import SourceCrossing
from pmwa_dask._job.syntax.scan import scanned_within_tables
from pmwa_dask._points.point import Average, Point
from pmwa_dask._report.text import as_asked, shown

Columns = dict[str, list[Any]]
_TEXTS = ("size", "k", "branch")


def _columns(rows: Sequence[Mapping[str, Any]]) -> Columns:
    """What a row lacks is NaN, or False or empty in a column of truths or texts."""
    first = {key: value for row in rows for key, value in row.items()}
    missing = {key: type(value)() if isinstance(value, bool | str) else math.nan for key, value in first.items()}
    return {key: [row.get(key, missing[key]) for row in rows] for key in first}


def _flat(value: Any) -> Any:
    """A parameter as a single cell."""
    if isinstance(value, list) and not any(isinstance(item, list | dict) for item in value):
        return shown(value)
    if isinstance(value, list | dict):
        return json.dumps(value)
    return str(value) if isinstance(value, str) else value  # a subclass of str becomes a plain one


def _parameter_row(point: Point) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for section, keys in point.parameters.items():
        if section != "measure":
            row |= {section if key == "kind" else as_asked(key): _flat(value) for key, value in keys.items()}
    row["L"] = max(point.parameters["lattice"]["size"])
    row |= scanned_within_tables(point.parameters)
    return row | point.tuned | {f"{key}_error": error for key, error in point.tuned_error.items()}


def _value_row(point: Point) -> dict[str, Any]:
    row: dict[str, Any] = (
        {"samples": point.samples} if isinstance(point, Average) else {"measured_sweeps": point.sweeps}
    )
    row["seconds"] = point.seconds
    for name, found in point.observables.items():
        row |= {name if key == "mean" else f"{name}_{key}": value for key, value in asdict(found).items()}
    return row


def parameter_columns(points: Sequence[Point]) -> Columns:
    return _columns([_parameter_row(point) for point in points])


def value_columns(points: Sequence[Point]) -> Columns:
    return _columns([_value_row(point) for point in points])


def fit_columns(fits: Sequence[Fit]) -> Columns:
    def attributes(*keys: str) -> Columns:
        return {key: [getattr(fit, key, "") for fit in fits] for key in keys}

    places = _columns([{key: shown(value) for key, value in fit.at.items()} for fit in fits])
    for key in places.keys() - _TEXTS:
        places[key] = [float(cell) if cell else "" for cell in places[key]]
    columns = attributes("limit", "observable") | places
    columns |= attributes("value", "error", "spread", "form", "chi2", "dof", "points", "note")
    if any(isinstance(fit, Crossing) for fit in fits):
        columns |= attributes("key", "nu", "nu_error", "nu_spread")
    if any(isinstance(fit, SourceCrossing) for fit in fits):
        columns |= attributes("exponent", "exponent_error", "exponent_spread")
    return columns
