"""What a point's keys must satisfy together."""

from collections.abc import Iterator

from pmwa_dask._job.cell import CUSTOM, fault_in
from pmwa_dask._job.hints import size_hint
from pmwa_dask._job.reading import KEYS
from pmwa_dask._job.schema import Sections
from pmwa_dask._models import KINDS

MOST_SLICES = 4096
_COLUMNS = {"point", "seconds", "measured_sweeps", *KEYS, *(key for keys in KEYS.values() for key in keys)}

Faults = Iterator[tuple[str, str]]
"""Keys and causes. Only the first counts, so each check may rely on those before it."""


def _cell(sections: Sections) -> Faults:
    lattice = sections.lattice
    if lattice.kind != CUSTOM:
        for key in ("sites", "vectors", "bonds"):
            if getattr(lattice, key) is not None:
                yield f"lattice.{key}", f'goes with lattice.kind = "{CUSTOM}"'
    elif lattice.bonds is None:
        yield "lattice.bonds", "missing: a custom lattice lists the bonds of its cell"
    elif not 1 <= len(lattice.size) <= 3:
        yield "lattice.size", f"expected 1 to 3 axes, got {len(lattice.size)}"
    elif fault := fault_in(lattice._cell, lattice.size, KINDS[sections.model.kind].bond_keys):
        yield f"lattice.{fault[0]}", fault[1]


def _axes(sections: Sections) -> Faults:
    lattice, parallel = sections.lattice, sections.parallel
    axes, several = len(lattice._cell.sites[0]), len(lattice._cell.sites) > 1
    in_offset = axes + several, "an offset per axis" + ", then the site" * several
    offsets = [(name, factor.offset) for name, factors in sections.measure.correlators for factor in factors]
    for key, value, count, meaning in (
        ("lattice.size", lattice.size, axes, "one per axis; a scan takes a list of such lists"),
        ("lattice.boundary", lattice.boundary, axes, "one per axis"),
        ("parallel.domains", parallel.domains, axes + 1, "one per axis, then imaginary time"),
        ("parallel.tiles", parallel.tiles, axes + 1, "one per axis, then imaginary time"),
        *((f"measure.correlators: {name}", offset, *in_offset) for name, offset in offsets),
    ):
        if isinstance(value, tuple) and len(value) != count:
            hint = f"; {size_hint(value, axes)}" if key == "lattice.size" else ""
            yield key, f"a {lattice.kind} lattice takes a list of {count} ({meaning}), got {len(value)}{hint}"


def _measure(sections: Sections) -> Faults:
    lattice, beta = sections.lattice, sections.run.beta
    if sections.measure.slices > MOST_SLICES:
        yield "measure.slices", f"must be at most {MOST_SLICES}, got {sections.measure.slices}"
    for name, factors in sections.measure.correlators:
        key = f"measure.correlators: {name}"
        if name in _COLUMNS or name.endswith(("_error", "_tau", "_converged")):
            yield key, "the results have a column of this name; choose another"
        if not all(0 <= factor.time < beta for factor in factors):
            yield key, f"each time must be at least 0, and below beta = {beta:g}"
        for axis, along in enumerate(zip(*(factor.offset for factor in factors), strict=True)):
            if axis == len(lattice.size):
                if not 0 <= min(along) <= max(along) < len(lattice._cell.sites):
                    yield key, f"the cell's sites are numbered from 0 to {len(lattice._cell.sites) - 1}"
            elif "open" in (lattice.boundary, lattice.boundary[axis]) and max(along) - min(along) >= lattice.size[axis]:
                yield key, f"its offsets do not fit in the {lattice.size[axis]} cells of open axis {axis + 1}"


def faults(sections: Sections) -> Faults:
    yield from _cell(sections)
    yield from _axes(sections)
    yield from _measure(sections)
    if sections.model.disorder and sections.model.disorder_seed is None:
        yield "model.disorder_seed", "missing: write disorder_seed = 1 to pick a sample, or a list to scan samples"
