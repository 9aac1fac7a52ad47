"""Where on the lattice the labels of a table put its values."""

import itertools
import math
import operator
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmwa_dask._job.files.cells import INDEX_COLUMNS, LABEL_COLUMNS, Label, Names, Naming, label, number, quoted
from pmwa_dask._ndarrays import Integers, Reals

ANY = "any"
"""In place of an axis, for labels that only count."""

_AXES = {"i": "x", "j": "y", "k": "z", "row": "x", "col": "y", "column": "y", "index": ANY}
_COORDINATE = re.compile(r"i?([xyz])(?:[ _/.(\[](?![xyz]$)\D*+)?")  # perhaps with a unit
_NUMBERED = re.compile(r"(.*?)((?<![^\s=])-)?(\d++(?:[.,]\d++)?(?:e[-+]\d++)?)(\D*+)")


class Sites(NamedTuple):
    """What the values must fit."""

    shape: tuple[int, ...]  # cells along each axis, and then the sites of a cell
    namings: Names

    @property
    def names(self) -> tuple[Label, ...]:
        """Those that the bonds use."""
        return self.namings[0].labels if self.namings else ()

    @property
    def lengths(self) -> dict[str, int]:
        return dict(zip([*"xyz"[: len(self.shape) - 1], "site"], self.shape, strict=True))


class Dimension(NamedTuple):
    """A column of labels, or the row of them above the values."""

    name: str  # as the file has it
    axis: str | None  # x, y, z, site or ANY; None if its name is not understood
    places: Integers  # of each label along it

    @property
    def length(self) -> int:
        return int(self.places.max()) + 1


def shown(shape: tuple[int, ...]) -> str:
    return " x ".join(str(n) for n in shape if n != 1) or "1"


def fits(given: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    """Whether `given` is `shape` with some neighbouring axes joined. Axes of length 1 do not count."""
    ends, given_ends = ({1, *itertools.accumulate(axes, operator.mul)} for axes in (shape, given))
    return math.prod(given) == math.prod(shape) and given_ends <= ends


def misfit(given: tuple[int, ...], shape: tuple[int, ...]) -> ValueError:
    turned = "; it fits if transposed" if fits(given[::-1], shape) else ""
    return ValueError(
        f"its shape is {shown(given)}, and the lattice takes {shown(shape)}: a value for each site{turned}"
    )


def in_doubt(cause: str) -> ValueError:
    return ValueError(
        f"{quoted(cause)} leaves in doubt which axis is which; name the columns of coordinates in a first "
        "line such as `x, y, V`, or write the axis of a matrix's rows in its corner, as in `x, 0, 1, 2`"
    )


def axis_of(name: str) -> str | None:
    plain = name.lower()
    if plain in INDEX_COLUMNS or re.fullmatch(
        r"(?:dim|level)_\d", plain
    ):  # as xarray and pandas call an axis with no name
        return ANY
    if found := _COORDINATE.fullmatch(plain):
        return found[1]
    return _AXES.get(plain, "site" if plain in LABEL_COLUMNS else None)


def stem_of(cell: str) -> str | None:
    """The y of y0, y_0 and y = 0.5. A plain number has an empty one."""
    if number(cell) is not None:
        return ""
    return found[1].strip(" _=.") if (found := _NUMBERED.fullmatch(cell[:80])) else None


def _numbers(cells: Sequence[str]) -> Reals:
    """Of labels that are numbers, perhaps each within the same text."""
    if None not in (plain := [number(cell) for cell in cells]):
        return np.array(plain)
    parts = [_NUMBERED.fullmatch(cell[:80]) for cell in cells]
    for cell, found in zip(cells, parts, strict=True):
        if not found or not parts[0] or found.group(1, 4) != parts[0].group(1, 4):
            raise ValueError(
                f"the label {quoted(cell)} names no site or coordinate; number the rows and columns, as in x0, x1, x2, "
                "or start a line that holds no labels with #"
            )
    return np.array([number((found[2] or "") + found[3]) for found in parts if found], float)


def _by_name(labels: Sequence[Label], names: Sequence[Label]) -> Integers:
    sites = {name: site for site, name in enumerate(names)}
    if unknown := [each for each in labels if each not in sites]:
        known = (
            f"whose sites are {', '.join(map(quoted, names[:3]))} and so on" if names else "whose sites have no names"
        )
        raise ValueError(f"the label {quoted(unknown[0])} is no site of the graph, {known}")
    if missing := sorted(sites.keys() - set(labels), key=sites.__getitem__):
        raise ValueError(f"it has no value for site {quoted(missing[0])}")
    return np.array([sites[each] for each in labels])


def _naming_for(name: str, labels: Sequence[Label], is_count: bool, sites: Sites) -> Naming | None:
    """The column of the file of sites that has this heading and these labels. No other may give them another sense."""
    fitting = [each for each in sites.namings if len(each.labels) == len(labels) and set(each.labels) == set(labels)]
    if same := [each for each in fitting if name and each.heading.lower() == name.lower()]:
        return same[0]
    for heading, theirs in fitting:
        if theirs != (tuple(sorted(labels)) if is_count else sites.names):
            heading = heading or "Unnamed: 0"
            raise ValueError(
                f"the labels may be those of the column `{heading}` in lattice.sites. If so, start with a line such as "
                f"`{heading}, V`; if not, take that column out"
            )
    return None


def dimension(name: str, cells: Sequence[str], sites: Sites) -> Dimension:
    """Labels are the names of sites, or numbers in even steps. They may come in any order."""
    import pandas as pd

    codes, distinct = pd.factorize(np.array(cells, object))
    axis, labels = axis_of(name), [label(cell) for cell in distinct]
    is_coordinate = bool(_COORDINATE.fullmatch(name.lower()))
    is_count = any(set(labels) == set(range(first, first + len(labels))) for first in (0, 1))
    is_graph = math.prod(sites.shape[:-1]) == 1
    may_be_sites = not is_coordinate and (is_graph or axis not in ("x", "y", "z"))
    if may_be_sites and (naming := _naming_for(name, labels, is_count, sites)):
        return Dimension(name, "site", _by_name(labels, naming.labels)[codes])
    has_names = any(not isinstance(each, int) for each in set(labels) & set(sites.names))
    if not is_coordinate and not is_count and (is_graph or has_names or (axis == "site" and sites.names)):
        return Dimension(name, "site", _by_name(labels, sites.names)[codes])

    ticks, places = np.unique(_numbers(distinct), return_inverse=True)
    steps = np.diff(ticks)
    is_even = np.isfinite(ticks).all() and np.allclose(steps, steps[:1], rtol=1e-2, atol=0)
    if not is_even or (len(ticks) == 1 and not is_coordinate and not (is_count and axis)):
        raise ValueError(f"the labels {', '.join(map(quoted, labels[:3]))} and so on do not rise in even steps")
    if stem := stem_of(distinct[0]):
        # R calls unnamed columns V1, V2 or X1, X2, and spreadsheets call them Column1, Column2.
        of_stem = None if stem == "X" and ticks[0] == 1 else ANY if stem == "V" else axis_of(stem)
        if axis == ANY or (axis is None and of_stem):
            name, axis = distinct[0], of_stem
        elif of_stem in ("x", "y", "z") and of_stem != axis:
            raise ValueError(f"`{name}` stands above the label {quoted(distinct[0])}; name one axis")
    return Dimension(name, axis, places[codes])


def on_lattice(values: Reals, dimensions: Sequence[Dimension], sites: Sites) -> Reals:
    """`values` has an axis for each dimension. One with a name takes that axis, and the others take the rest."""
    lengths, kept = sites.lengths, [each for each in dimensions if each.length > 1]
    if len(kept) == 1 and not _COORDINATE.fullmatch(kept[0].name.lower()):
        return values.reshape(sites.shape)  # it counts all the sites
    beyond = "xyz"[len(lengths) - 1 :][:1]  # as j on a chain, where it can only count the sites of a cell
    kept = [each._replace(axis="site") if each.axis == beyond != each.name.lower() else each for each in kept]
    named = {each.axis: place for place, each in enumerate(kept) if each.axis in ("x", "y", "z", "site")}
    for place, each in enumerate(kept):
        if each.axis in named and named[each.axis] != place:
            raise ValueError(f"`{each.name}` and `{kept[named[each.axis]].name}` are both {each.axis}; rename one")
        if each.axis in named and each.length != (length := lengths.get(each.axis, 1)):
            raise ValueError(
                f"`{each.name}` has {each.length} labels, and the lattice has {length} along {each.axis}; if they "
                "count all its sites, name them `site`"
            )
    free = [place for place in range(len(kept)) if place not in named.values()]
    free_lengths, rest = tuple(kept[place].length for place in free), [axis for axis in lengths if axis not in named]
    unknown = [kept[place].name for place in free if kept[place].axis is None]
    if unknown and len(set(free_lengths)) < len(free):
        raise in_doubt(unknown[0])
    if not fits(free_lengths, tuple(lengths[axis] for axis in rest)):
        raise misfit(values.shape, sites.shape)
    order = [*named, *rest]
    values = values.reshape([each.length for each in kept]).transpose([*named.values(), *free])
    return values.reshape([lengths[axis] for axis in order]).transpose([order.index(axis) for axis in lengths])
