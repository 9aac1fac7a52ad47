"""What a point's keys must satisfy together."""

from collections.abc import Iterator

from pmwa_dask._job.checks.columns import is_taken
from pmwa_dask._job.kinds import KINDS
from pmwa_dask._job.kinds.kind import ModelSection
from pmwa_dask._job.sections.cell import CELLS, CUSTOM, faults_in
from pmwa_dask._job.sections.schema import Sections
from pmwa_dask._job.syntax.hints import size_hint
from pmwa_dask._lattice.lattice import LETTERS
from pmwa_dask._observables import ARRAYS

MOST_SLICES = 4096
OFF_HARMONIC = 0.01  # of their spacing
_TOTALS = {kind.filling.total for kind in KINDS.values()} - {""}

Faults = Iterator[tuple[str, str]]
"""Keys and causes. Only the first counts, so each check may rely on those before it."""


def _has_other_couplings(model: ModelSection) -> bool:
    """Than those of listed bonds. A range with no power is refused later, as a key that has no effect."""
    return bool(model.tail_range or KINDS[model.kind].powers(model) or model.terms)


def _cell(sections: Sections) -> Faults:
    lattice = sections.lattice
    if lattice.kind != CUSTOM:
        tables, count = lattice._site_tables, len(CELLS[lattice.kind].sites)
        if tables and (len(tables) != count or any(site.position for site in tables)):
            yield "lattice.sites", f'a {lattice.kind} cell has {count}, at fixed positions; or write kind = "{CUSTOM}"'
        for key in ("vectors", "bonds") if tables else ("sites", "vectors", "bonds"):
            if getattr(lattice, key) is not None:
                yield f"lattice.{key}", f'goes with lattice.kind = "{CUSTOM}"'
    elif lattice.bonds is None and not _has_other_couplings(sections.model):
        yield "lattice.bonds", "missing: a custom lattice lists the bonds of its cell"
    elif not 1 <= len(lattice.size) <= 3:
        yield "lattice.size", f"expected 1 to 3 axes, got {len(lattice.size)}"
    else:
        found = faults_in(lattice._cell, lattice.size, KINDS[sections.model.kind])
        yield from ((f"lattice.{key}", cause) for key, cause in found)


def _axes(sections: Sections) -> Faults:
    lattice, parallel = sections.lattice, sections.parallel
    axes, several = len(lattice._cell.sites[0]), len(lattice._cell.sites) > 1
    in_offset = (axes + 1, "an offset per axis, then the site") if several else (axes, "an offset per axis")
    offsets = [(name, factor.offset) for name, factors in sections.measure.correlators for factor in factors]
    for key, value, count, meaning in (
        ("lattice.size", lattice.size, axes, "one per axis; a scan takes a list of such lists"),
        ("lattice.boundary", lattice.boundary, axes, "one per axis"),
        ("parallel.domains", parallel.domains, axes + 1, "one per axis, then imaginary time"),
        ("parallel.tiles", parallel.tiles, axes + 1, "one per axis, then imaginary time"),
        *(("measure.momenta", k, axes, "each wave vector has one per axis") for k in sections.measure.momenta or ()),
        *((f"measure.correlators: {name}", offset, *in_offset) for name, offset in offsets),
    ):
        if isinstance(value, tuple) and len(value) != count:
            hint = f"; {size_hint(value, axes)}" if key == "lattice.size" else ""
            yield key, f"a {lattice.kind} lattice takes a list of {count} ({meaning}), got {len(value)}{hint}"


def _places(sections: Sections) -> Faults:
    lattice, measure = sections.lattice, sections.measure
    letters = LETTERS[: len(lattice.size)]
    if "column_density" in measure.arrays and len(letters) == 1:
        yield "measure.arrays", "a sum along an axis takes a lattice of two or three axes"
    if measure.along and measure.along not in letters:
        yield "measure.along", f"this lattice has only the axes {', '.join(letters)}"
    for k in measure.momenta or ():
        for axis, (part, cells) in enumerate(zip(k, lattice.size, strict=True)):
            if lattice._periodic[axis] and abs(part * cells - round(part * cells)) > OFF_HARMONIC:
                yield (
                    "measure.momenta",
                    f"they are in units of 2 pi, and along the {cells} periodic cells of axis {axis + 1} they must be "
                    f"multiples of 1/{cells}; the nearest to {part:g} is {round(part * cells) / cells:.8g}",
                )


def _measure(sections: Sections) -> Faults:
    lattice, beta = sections.lattice, sections.run.beta
    if sections.measure.slices > MOST_SLICES:
        yield "measure.slices", f"must be at most {MOST_SLICES}, got {sections.measure.slices}"
    for name, factors in sections.measure.correlators:
        key = f"measure.correlators: {name}"
        if is_taken(name, sections.model):
            yield key, "results may have a column of this name, for a key or a built-in observable; choose another"
        if not all(0 <= factor.time < beta for factor in factors):
            yield key, f"each time must be at least 0, and below beta = {beta:g}"
        for axis, along in enumerate(zip(*(factor.offset for factor in factors), strict=True)):
            if axis == len(lattice.size):
                if not 0 <= min(along) <= max(along) < len(lattice._cell.sites):
                    yield key, f"the cell's sites are numbered from 0 to {len(lattice._cell.sites) - 1}"
            elif not lattice._periodic[axis] and max(along) - min(along) >= lattice.size[axis]:
                yield key, f"its offsets do not fit in the {lattice.size[axis]} cells of open axis {axis + 1}"


def _dynamics(sections: Sections) -> Faults:
    for name in (name for name in sections.measure.arrays if ARRAYS[name].is_dynamic):
        if not sections.measure.momenta:
            yield "measure.momenta", f"missing: {name} is measured at chosen wave vectors, such as [[0.5, 0.5]]"


def _totals(sections: Sections) -> Faults:
    kind = KINDS[sections.model.kind]
    for key in sorted(_TOTALS - {kind.filling.total}):
        if getattr(sections.run, key) is not None:
            instead = f"; write run.{kind.filling.total}" if kind.filling.total else ""
            yield f"run.{key}", f'model.kind = "{kind.name}" has no such key{instead}'


def faults(sections: Sections) -> Faults:
    yield from _cell(sections)
    yield from _axes(sections)
    yield from _measure(sections)
    yield from _places(sections)
    yield from _dynamics(sections)
    yield from _totals(sections)
