"""Results as DSQSS's `R name = mean error` lines."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from pmwa_dask._job.dsqss.cell import HYPERCUBIC
from pmwa_dask._job.kinds import KINDS, spoken, unit_of
from pmwa_dask._points.point import Point
from pmwa_dask._report.text import labels_of


class _Line(NamedTuple):
    """`factor` times our observable, divided by a power of the density."""

    theirs: str
    ours: str
    factor: float = 1
    power: int = 0


def _of_pmwa(beta: float) -> Iterator[_Line]:
    yield from (_Line("nwor", "worms"), _Line("nkin", "kinks"), _Line("amzu", "density"), _Line("bmzu", "density"))
    yield from (_Line("smzs", "staggered_structure_factor"), _Line("xmzs", "staggered_susceptibility", 1 / beta))
    yield from (_Line(name, "order_parameter", 0.5) for name in ("bmxu", "bmpu", "bmmu"))
    yield from (_Line("ene", "energy_with_source"), _Line("spe", "specific_heat"))


def _has_two_states(parameters: dict[str, dict[str, Any]]) -> bool:
    model, sites = parameters["model"], parameters["lattice"].get("sites")
    tables = [site for site in sites if isinstance(site, dict)] if isinstance(sites, list) else []
    return all(KINDS[model["kind"]].states(model | own) == 2 for own in tables or [{}])


def _of_dla(point: Point) -> Iterator[_Line]:
    """Only where dla's value is the same quantity. It counts windings and the lengths of worms in its own way."""
    parameters = point.parameters
    beta = parameters["run"]["beta"]
    lattice = parameters["lattice"]
    yield _Line("som", "specific_heat", beta)
    # dla's smzu is at equal times. It is a susceptibility only if the number is conserved, as a stiffness shows.
    conserves = not parameters["model"].keys() & {"terms", "Jx", "Jy"} or "stiffness" in point.observables
    if conserves and _has_two_states(parameters):
        yield _Line("xmx", "order_susceptibility", 0.25 / beta)

    def uniform(suffix: str) -> Iterator[_Line]:
        if conserves:
            yield _Line(f"smz{suffix}", "compressibility", 1 / beta)
        yield _Line(f"xmz{suffix}", "compressibility")

    yield from uniform("u")
    yield _Line("comp", "compressibility", power=2)
    is_hypercubic = lattice["kind"] in HYPERCUBIC
    size = lattice["size"]
    words = [lattice["boundary"]] * len(size) if isinstance(lattice["boundary"], str) else lattice["boundary"]
    if is_hypercubic and (2, "periodic") not in zip(size, words, strict=True):
        yield _Line("wi2", "stiffness", len(size) * math.prod(size) * beta)
        yield from (_Line("rhos", "stiffness", 0.5), _Line("rhof", "stiffness", 0.5, power=1))
    for number, k in enumerate(parameters.get("measure", {}).get("momenta") or ()):
        if not any(k):
            yield from uniform(f"s{number}")
        elif is_hypercubic and all(n == 1 or (part == 0.5 and n % 2 == 0) for part, n in zip(k, size, strict=True)):
            yield _Line(f"smzs{number}", "staggered_structure_factor")
            yield _Line(f"xmzs{number}", "staggered_susceptibility")


def _lines(point: Point) -> Iterator[str]:
    kind, run = point.parameters["model"]["kind"], point.parameters["run"]
    density = point.observables.get(spoken("density", kind))
    density = density and density.times(1 / unit_of("density", kind))
    wanted = list(_of_pmwa(run["beta"]))
    order = point.observables.get("order_parameter")
    if not (run["eta"] or (order and order.mean)):  # a transverse field gives it too
        wanted += _of_dla(point)
    for theirs, ours, factor, power in wanted:
        if not (found := point.observables.get(spoken(ours, kind))):
            continue
        found = found.times(factor / unit_of(ours, kind))  # it has Sz, and no Pauli matrices
        mean, error, converged = found.mean, found.error, found.converged
        if power:
            if not (density and abs(density.mean) > 4 * density.error + 1e-12):
                continue
            # The two relative errors are added, which holds however they are correlated.
            error = (error + power * abs(mean * density.error / density.mean)) / abs(density.mean) ** power
            mean /= density.mean**power
            converged = converged and density.converged
        if not converged:  # on a line of its own, so that an R line keeps its five fields
            yield f"# not converged: {theirs}"
        yield f"R {theirs} = {mean:.16g} {error:.16g}"


def result_lines(points: Sequence[Point]) -> str:
    """The points of a scan each follow a comment that names them."""
    labels = labels_of([point.parameters for point in points])
    lines = []
    for label, point in zip(labels, points, strict=True):
        if label:
            lines.append(f"# {label}")
        lines += _lines(point)
    return "\n".join(lines)
