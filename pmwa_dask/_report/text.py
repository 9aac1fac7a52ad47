"""Parameters and numbers in words for people."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from pmwa_dask._fits.records import Fit
from pmwa_dask._job.kinds import KINDS
from pmwa_dask._job.syntax.scan import SCANNABLE_IN, scanned_within_tables
from pmwa_dask._job.syntax.shorthands import shorthands_of
from pmwa_dask._statistics.estimate import digits_for

Parameters = Mapping[str, Mapping[str, Any]]
MOST_RUNS = 8  # of consecutive numbers, in a list of points
_TABLES = ("site_energy", "bond_energy")


def shown(value: Any) -> str:
    """A list is a size, or a wave vector if it holds reals."""
    if isinstance(value, list) and any(isinstance(part, float | list) for part in value):
        return f"[{', '.join(shown(part) if isinstance(part, list) else f'{part:.6g}' for part in value)}]"
    if isinstance(value, list):
        return "x".join(map(str, value))
    return value if isinstance(value, str) else f"{value:.12g}"


def _runs(points: Sequence[int]) -> Iterator[str]:
    for _, run in itertools.groupby(enumerate(points), lambda pair: pair[1] - pair[0]):
        first, *rest = (point for _, point in run)
        yield f"{first}-{rest[-1]}" if rest else f"{first}"


def numbered(points: Sequence[int], count: int) -> str:
    """Some of `count` points, by their numbers in the table."""
    if len(points) == 1:
        return f"point {points[0]}"
    runs = list(_runs(points))
    return f"points {', '.join(runs)}" if len(runs) <= MOST_RUNS else f"{len(points)} of {count} points"


def place_of(parameters: Parameters) -> dict[str, Any]:
    """The values that can be scanned, by their bare keys."""
    paths = (path.split(".") for path in SCANNABLE_IN[parameters["model"]["kind"]])
    place = {key: parameters[section][key] for section, key in paths if key in parameters[section]}
    return place | scanned_within_tables(parameters)


def as_said(places: Sequence[Mapping[str, Any]], points: Sequence[Parameters]) -> list[dict[str, Any]]:
    """Those places, with each shorthand that all their points have instead of the keys that it sets."""
    known = shorthands_of(points[0]["model"])
    said = [each for each in known if all(each.key in parameters[each.section] for parameters in points)]
    instead = {key: each for each in said for key in each.sets}

    def as_in(parameters: Parameters, key: str, value: Any) -> tuple[str, Any]:
        if shorthand := instead.get(key):
            return shorthand.key, parameters[shorthand.section][shorthand.key]
        return key, value

    return [
        dict(as_in(parameters, key, value) for key, value in place.items())
        for place, parameters in zip(places, points, strict=True)
    ]


def scanned(points: Sequence[Parameters]) -> list[dict[str, Any]]:
    """For each point, the values that not all share."""
    places = as_said([place_of(parameters) for parameters in points], points)
    every = dict.fromkeys(key for place in places for key in place)
    keys = [key for key in every if any(place.get(key, 0) != places[0].get(key, 0) for place in places)]
    return [{key: place.get(key, 0) for key in keys} for place in places]


def label(place: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {shown(value)}" for key, value in place.items())


def as_asked(key: str) -> str:
    """The name of a key's column. The density that a job asks for stands beside the measured one."""
    return f"target_{key}" if any(key == kind.filling.mean for kind in KINDS.values()) else key


def labels_of(points: Sequence[Parameters]) -> list[str]:
    return [label(place) for place in scanned(points)]


def shown_parameters(parameters: Parameters, without: Collection[str] = ()) -> dict[str, Any]:
    (place,) = as_said([place_of(parameters)], [parameters])
    kind = KINDS[parameters["model"]["kind"]]
    hidden = {"size", *without}
    if kind.states(place) == 2:
        hidden.update(kind.hidden_with_two_states)
    if "Jx" in place or "Jy" in place:
        hidden.add("Jxy")
    hidden |= {each.key for each in shorthands_of(parameters["model"]) if hidden.intersection(each.sets)}
    return {key: value for key, value in place.items() if key not in hidden}


def about_cut_offs(left_out: Mapping[str, float]) -> list[str]:
    return [
        f"the cut-off leaves out {100 * share:.2g}% of the sum of {key} over all distances"
        if share < 1
        else f"the sum of {key} over all distances diverges, so the cut-off is part of the model"
        for key, share in left_out.items()
    ]


def describe(parameters: Parameters, graph: str, without: Sequence[str] = ()) -> str:
    """`graph` takes the place of the lattice's kind, size and boundary, unless it is empty."""
    lattice, model = parameters["lattice"], parameters["model"]
    boundary = lattice["boundary"] if isinstance(lattice["boundary"], str) else "/".join(lattice["boundary"])
    size = "" if "size" in without else f" {shown(lattice['size'])}"
    parts = [label(shown_parameters(parameters, without))]
    if "potential" in model:
        parts.append(f"potential from {model['potential']}")
    parts += [f"{key} = {shown(values)}" for key, values in model.items() if key in _TABLES]
    if parameters["run"].get("winding") == "zero":
        parts.append("zero winding")
    where = graph or f"{lattice['kind']}{size} {boundary}"
    return f"{model['kind']}, {where}: {', '.join(parts)}"


def shown_spread(fit: Fit) -> str:
    """To the digits of the error, unless those would make it look like 0."""
    if math.isnan(fit.spread):
        return "unknown"
    digits = digits_for(fit.error)
    return f"<{10.0**-digits:.{digits}f}" if 0 < fit.spread <= 0.5 * 10.0**-digits else f"{fit.spread:.{digits}f}"
