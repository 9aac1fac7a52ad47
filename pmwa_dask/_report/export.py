"""Results as columns, for xarray and CSV, and as JSON."""

import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from pmwa_dask._fits.crossings import Crossing
from pmwa_dask._fits.limit import Fit
from pmwa_dask._job.scan import scanned_parts
from pmwa_dask._points.point import Average, Point
from pmwa_dask._report.text import as_asked, shown

Columns = dict[str, list[Any]]
_TEXTS = ("size", "k", "branch")
_BEFORE_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[ "]*[-=+@])|^(?= *[\t\r])""")
"""Where a spreadsheet may begin a cell. One that splits at semicolons or tabs heeds no quotes made for commas."""


def _columns(rows: Sequence[Mapping[str, Any]]) -> Columns:
    """What a row lacks is NaN, or False or empty in a column of truths or texts."""
    first = {key: value for row in rows for key, value in row.items()}
    missing = {key: type(value)() if isinstance(value, bool | str) else math.nan for key, value in first.items()}
    return {key: [row.get(key, missing[key]) for row in rows] for key in first}


def _flat(value: Any) -> Any:
    if isinstance(value, list) and not any(isinstance(item, list | dict) for item in value):
        return shown(value)
    return json.dumps(value) if isinstance(value, list | dict) else str(value) if isinstance(value, str) else value


def parameter_columns(points: Sequence[Point]) -> Columns:
    def row(point: Point) -> dict[str, Any]:
        kept = ((name, keys) for name, keys in point.parameters.items() if name != "measure")
        given = {name if key == "kind" else as_asked(key): _flat(v) for name, keys in kept for key, v in keys.items()}
        bonds = {path.partition(".")[2]: value for path, value in scanned_parts(point.parameters["lattice"]).items()}
        errors = {f"{key}_error": error for key, error in point.tuned_error.items()}
        return given | {"L": max(point.parameters["lattice"]["size"]), **bonds, **point.tuned, **errors}

    return _columns([row(point) for point in points])


def value_columns(points: Sequence[Point]) -> Columns:
    rows: list[dict[str, Any]] = []
    for point in points:
        count = {"samples": point.samples} if isinstance(point, Average) else {"measured_sweeps": point.sweeps}
        rows.append(row := {**count, "seconds": point.seconds})
        for name, found in point.observables.items():
            row |= {name if key == "mean" else f"{name}_{key}": value for key, value in asdict(found).items()}
    return _columns(rows)


def fit_columns(fits: Sequence[Fit]) -> Columns:
    keys: tuple[str, ...] = ("value", "error", "spread", "form", "chi2", "dof", "points", "note")
    places = _columns([{key: shown(value) for key, value in fit.at.items()} for fit in fits])
    numbers = {key: [float(v) if v else "" for v in cells] for key, cells in places.items() if key not in _TEXTS}
    keys += ("key", "nu", "nu_error", "nu_spread") * any(isinstance(fit, Crossing) for fit in fits)
    named = {key: [getattr(fit, key, "") for fit in fits] for key in ("limit", "observable", *keys)}
    return {"limit": [], "observable": [], **places, **numbers, **named}


def _cell(value: object) -> str:
    """Text stays text, and is never taken for a formula."""
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = _BEFORE_FORMULA.sub("'", value)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]', text) else text


def as_csv(columns: Mapping[str, Iterable[Any]]) -> str:
    """The module `csv` cannot be told to quote a cell for a separator other than its own."""
    rows = (columns, *zip(*columns.values(), strict=True))
    return "".join(",".join(map(_cell, row)) + "\n" for row in rows)


def as_dict(point: Point) -> dict[str, Any]:
    unsaid = [key for key in ("tuned", "tuned_error", "swept_at", "left_out") if not getattr(point, key)]
    if isinstance(point, Average):
        unsaid.append("sweeps")
    return {key: value for key, value in asdict(point).items() if key not in unsaid}


def without_nan(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
