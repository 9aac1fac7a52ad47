"""Results as DSQSS's `R name = mean error` lines."""

from collections.abc import Iterator, Sequence

from pmwa_dask._analysis.point import Point
from pmwa_dask._analysis.text import labels_of
from pmwa_dask._models import spoken


def _lines(point: Point) -> Iterator[str]:
    uniform = spoken("density", point.parameters["model"]["kind"])
    for theirs, ours, factor in (
        ("nwor", "worms", 1),
        ("nkin", "kinks", 1),
        ("amzu", uniform, 1),
        ("bmzu", uniform, 1),
        ("smzs", "staggered_structure_factor", 1),
        ("xmzs", "staggered_susceptibility", 1 / point.parameters["run"]["beta"]),
        *((name, "order_parameter", 0.5) for name in ("bmxu", "bmpu", "bmmu")),
        ("ene", "energy_with_source", 1),
        ("spe", "specific_heat", 1),
    ):
        if found := point.observables.get(ours):
            if not found.converged:  # on a line of its own, so that an R line keeps its five fields
                yield f"# not converged: {theirs}"
            yield f"R {theirs} = {factor * found.mean:.16g} {factor * found.error:.16g}"


def result_lines(points: Sequence[Point]) -> str:
    """The points of a scan each follow a comment that names them."""
    labels = labels_of([point.parameters for point in points])
    return "\n".join(
        line
        for label, point in zip(labels, points, strict=True)
        for line in (*[f"# {label}"] * bool(label), *_lines(point))
    )
