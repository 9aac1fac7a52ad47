"""The warnings of a scan as sentences. What several points share is said once."""

import collections
import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

from pmwa_dask._diagnostic import Diagnostic, sentence
from pmwa_dask._points.point import spoken_name
from pmwa_dask._report.scan_results import ScanResults
from pmwa_dask._report.text import label, numbered, scanned

Place = Mapping[str, Any]
"""The scanned values of a point."""


def _named(points: Sequence[int], places: Sequence[Place]) -> str:
    """By their numbers in the table, and by their parameters if those pick out just these points."""
    if len(points) == len(places):
        return f"all {len(points)} points"
    shared = {key: value for key, value in places[points[0]].items() if all(places[p][key] == value for p in points)}
    matching = sum(all(place[key] == value for key, value in shared.items()) for place in places)
    listed = numbered(points, len(places))
    return f"{listed} ({label(shared)})" if matching == len(points) else listed


def _as_diagnostic(warning: Diagnostic | str) -> Diagnostic:
    return Diagnostic("{note}", found={"note": warning}) if isinstance(warning, str) else warning


def grouped(
    warnings: Sequence[Sequence[Diagnostic | str]], places: Sequence[Place], translate: Callable[[str], str] = str
) -> list[str]:
    """From the warnings and the place of each point."""
    if len(places) == 1:
        return [sentence([_as_diagnostic(warning)], translate) for warning in warnings[0]]
    by_kind: dict[Hashable, list[tuple[int, Diagnostic]]] = collections.defaultdict(list)
    for point, own in enumerate(warnings):
        for diagnostic in map(_as_diagnostic, own):
            by_kind[diagnostic.kind].append((point, diagnostic))
    lines = []
    for members in by_kind.values():
        points = sorted({point for point, _ in members})
        alike = [diagnostic for _, diagnostic in members]
        if len(points) == 1:
            lines += [f"{label(places[points[0]])}: {sentence([each], translate)}" for each in alike]
        else:
            lines.append(f"{_named(points, places)}: {sentence(alike, translate)}")
    return lines


def warnings_of(scan: ScanResults) -> list[str]:
    samples = scan.analysed
    places = scanned([each.point.parameters for each in samples])
    translate = functools.partial(spoken_name, samples[0].job)
    if scan.shows_samples:
        lines = grouped([each.warnings for each in samples], places, translate)
    else:
        others = [[warning for warning in each.warnings if warning not in each.too_short] for each in samples]
        lines = grouped(others, places, translate)
        if short := sum(1 for each in samples if each.too_short):
            lines.append(
                f"{short} of {len(samples)} samples are too short for errors of their own, which no average needs"
            )
    if scan.averages:
        subject = "averages" if len(scan.averages.analysed) > 1 else "the average"
        lines += [f"{subject}: {line}" for line in warnings_of(scan.averages)]
    return lines
