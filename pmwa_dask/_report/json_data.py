"""Results as data for JSON."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from pmwa_dask._fits.records import Fit
from pmwa_dask._points.point import Average, Point


def _as_dict(point: Point) -> dict[str, Any]:
    omitted = [key for key in ("tuned", "tuned_error", "swept_at", "left_out") if not getattr(point, key)]
    if isinstance(point, Average):
        omitted.append("sweeps")
    return {key: value for key, value in asdict(point).items() if key not in omitted}


def _without_nan(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_data(
    points: Sequence[Point], warnings: Sequence[str], averages: Sequence[Point], fits: Sequence[Fit]
) -> dict[str, Any]:
    data: dict[str, Any] = {"points": [_as_dict(point) for point in points], "warnings": list(warnings)}
    if averages:
        data["averages"] = [_as_dict(average) for average in averages]
    if fits or len(points) > 1:
        data["fits"] = [asdict(fit) for fit in fits]
    return dict(_without_nan(data))
