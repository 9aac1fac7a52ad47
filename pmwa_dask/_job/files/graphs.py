"""Sites and bonds from files: edge lists, and tables of sites. They become part of the job as it is read."""

import contextlib
import os
import re
from collections.abc import Iterator, Mapping, Sequence, Sized
from pathlib import Path
from typing import Any

from pmwa_dask._errors import InputError
from pmwa_dask._input.text import clipped
from pmwa_dask._job.files.bonds import Bonds, bonds_of
from pmwa_dask._job.files.cells import INDEX_COLUMNS, Label, Naming, quoted
from pmwa_dask._job.files.cells import Names as Names
from pmwa_dask._job.files.edges import Edge, Edges, read_edges
from pmwa_dask._job.files.records import Site, read_sites
from pmwa_dask._job.kinds import KINDS
from pmwa_dask._job.sections.cell import CUSTOM
from pmwa_dask._job.sections.parts import MOST_SITES, as_sites
from pmwa_dask._log import log

_LIST_THEM = "list the sites in a file for lattice.sites, in a column `label`"
_SUMMARY = re.compile(r"(?i)(?:grand )?(?:totals?|sum|mean|average):?")
_NAME = re.compile(r"\(.*\)|(?=.*[^\W\d_])[^\[\]{}()]+(?:[\[(][^\[\]{}()]*[\])])?")


def _check_count(sites: int) -> None:
    if sites > MOST_SITES:
        raise ValueError(f"a cell takes at most {MOST_SITES:,} sites, got {sites:,}")


def _first_lines(edges: Sequence[Edge]) -> dict[Label, int]:
    lines = dict[Label, int]()
    for edge in edges:
        lines.setdefault(edge.start, edge.line)
        lines.setdefault(edge.end, edge.line)
    return lines


def _in_order(labels: Sequence[Any]) -> list[Label]:
    """Numbers and tuples of numbers rise, and names stay as they come."""
    return sorted(labels) if {type(label) for label in labels} in ({int}, {tuple}) else list(labels)


def _numbered(lines: Mapping[Any, int], count: int | None) -> range:
    lowest, highest = min(lines), max(lines)
    if lowest < 0:
        raise ValueError(f"line {lines[lowest]}: sites are numbered from 0 or 1, got {lowest}; or else {_LIST_THEM}")
    first = min(lowest, 1)
    if count is None and len(lines) <= highest - first:
        missing = next(number for number in range(first, highest) if number not in lines)
        raise ValueError(
            f"line {lines[highest]} has site {highest}, but no line has site {missing}. If that is a free site, give "
            f"the number of sites as lattice.sites; if the numbers are only labels, {_LIST_THEM}"
        )
    if count is not None and lowest > 0 and highest < count:
        raise ValueError(
            f"no line has site 0 or site {count}, so the {count} sites may be numbered from 0 or from 1; {_LIST_THEM}"
        )
    return range(first, first + (count or len(lines)))


def _named(lines: Mapping[Label, int], count: int | None) -> list[Label]:
    numbers = [label for label in lines if isinstance(label, int)]
    for label, line in lines.items():
        if isinstance(label, str) and (not _NAME.fullmatch(label[:200]) or re.fullmatch(r"[-+\d.,]+[eE].\d+", label)):
            raise ValueError(f"line {line}: {quoted(label)} is no whole number or name; correct it, or {_LIST_THEM}")
        if numbers and not isinstance(label, int):
            raise ValueError(
                f"line {line} has the name {quoted(label)}, and line {lines[numbers[0]]} the number {numbers[0]}. "
                f"Start a line that is no bond with #; if both are sites, {_LIST_THEM}"
            )
    if count not in (None, len(lines)):
        raise ValueError(f"it names {len(lines)} sites, and lattice.sites has {count}; {_LIST_THEM}")
    return _in_order(list(lines))


def _own_labels(graph: Edges, sites: int | Sized | None) -> Sequence[Label]:
    """Of each site in turn, where only the edge list has labels."""
    lines, count = _first_lines(graph.edges), len(sites) if isinstance(sites, Sized) else sites
    if graph.sites is not None:
        if count not in (None, graph.sites):
            raise ValueError(f"the matrix has {graph.sites} sites, and lattice.sites has {count}")
        return range(1, graph.sites + 1)
    if all(isinstance(label, int) for label in lines):
        return _numbered(lines, count)
    labels = _named(lines, count)
    if isinstance(sites, Sized):
        raise ValueError(f"its sites have names, and nothing says which of lattice.sites has which; {_LIST_THEM}")
    return labels


def _label_column(sites: Sequence[Site], used: set[Label]) -> str:
    """Of several, such as Gephi's `Id` and `Label`, the one that the bonds use."""
    names = [name for name in sites[0].labels if name.lower() not in INDEX_COLUMNS] or list(sites[0].labels)
    columns = {name: [site.labels[name] for site in sites] for name in names}
    fitting = [name for name, labels in columns.items() if used <= set(labels) and len(set(labels)) == len(labels)]
    if used and (rivals := [name for name in fitting if columns[name] != columns[fitting[0]]]):
        raise ValueError(f"the bonds may name sites by `{fitting[0]}` or by `{rivals[0]}`; keep one of these columns")
    return next(iter(fitting or columns))


def _by_label(sites: Sequence[Site], graph: Edges | None) -> tuple[list[Site], Names]:
    """In the order of the job."""
    used = set(_first_lines(graph.edges if graph else ()))
    column, found = _label_column(sites, used), dict[Label, Site]()
    for site in sites:
        label = site.labels[column]
        if (same := found.setdefault(label, site)) is not site:
            raise ValueError(f"line {site.line}: site {quoted(label)} is in line {same.line} already; list it once")
        if label not in used and _SUMMARY.fullmatch(str(label)):
            raise ValueError(f"line {site.line}: {quoted(label)} has no bond, and looks like a summary; remove it")
        if graph is None and not isinstance(label, int):
            raise ValueError(
                f"line {site.line}: its sites have names, so give lattice.bonds as a file that uses them, or remove "
                "the names to number the sites by line"
            )
    ordered = [found[label] for label in _in_order(list(found))]
    headings = dict.fromkeys([column, *sites[0].labels])
    return ordered, tuple(Naming(each, tuple(site.labels[each] for site in ordered)) for each in headings)


def _site_list(sites: Sequence[Site]) -> int | list[Any]:
    """The plainest value of `lattice.sites` that says it all."""
    _check_count(len(sites))
    keys = {key for site in sites for key in site.table}
    if not keys:
        return len(sites)
    return [site.table["position"] if keys == {"position"} else site.table for site in sites]


def _path(value: Any) -> Path | None:
    if isinstance(value, os.PathLike) or (isinstance(value, str) and value.strip() and not value.strip().isdecimal()):
        return Path(os.path.expanduser(value))
    return None


@contextlib.contextmanager
def _blaming(source: str, key: str, path: Path | None) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        file = "" if path is None else f"{clipped(str(path), 1000)}: "
        raise InputError(f"{source}: lattice.{key}: {file}{error}") from None


def _summary(graph: Edges, bonds: Bonds, names: Sequence[Label], are_all_listed: bool) -> str:
    """What only the reader knows, for the user to check."""
    sentences = [f"read {len(names):,} sites and {len(bonds.tables):,} bonds.", graph.top]
    if bonds.in_both_directions:
        sentences.append("Every bond is listed in both directions, and counts once.")
    if bonds.doubled:
        sentences.append(f"{bonds.doubled:,} bonds are listed twice, as on a torus of width 2, and count twice.")
    if bonds.fields:
        sentences.append("The lines that join a site to itself are Ising fields.")
    if not are_all_listed:
        # Beside sites from 1, a count would not say whether the free one is site 0.
        how = f"write lattice.sites = {len(names) + 1} or more" if names == range(len(names)) else _LIST_THEM
        sentences.append(f"If there are also sites with no bond, {how}.")
    return " ".join(filter(None, sentences))


def _from_files(lattice: Mapping[str, Any], source: str, couplings: Sequence[str]) -> tuple[dict[str, Any], Names]:
    """The keys of `[lattice]` that files give, and what they call the sites."""
    sites, sites_path, bonds_path = lattice.get("sites"), _path(lattice.get("sites")), _path(lattice.get("bonds"))
    with _blaming(source, "bonds", bonds_path):
        graph = None if bonds_path is None else read_edges(bonds_path, couplings)
    names: Names = ()
    with _blaming(source, "sites", sites_path):
        if sites_path is not None:
            listed = read_sites(sites_path)
            if listed[0].labels:
                listed, names = _by_label(listed, graph)
            sites = _site_list(listed)
            log(f"lattice.sites: {sites_path.name}: read {len(listed):,} sites.")
        elif graph is not None and not isinstance(sites, list | tuple):
            sites = as_sites(sites)
    if graph is None or bonds_path is None:
        return {} if sites_path is None else {"sites": sites}, names
    with _blaming(source, "bonds", bonds_path):
        # A matrix numbers its rows, whatever the sites are called.
        ends = names[0].labels if names and graph.sites is None else _own_labels(graph, sites)
        _check_count(len(ends))
        bonds = bonds_of(graph, ends)
        if bonds.fields and lattice.get("fields") is not None:
            raise ValueError("its lines that join a site to itself give fields, and so does lattice.fields; keep one")
    are_all_listed = sites is not None or graph.sites is not None
    log(f"lattice.bonds: {bonds_path.name}: {_summary(graph, bonds, ends, are_all_listed)}")
    keys = {"bonds": bonds.tables, "sites": len(ends) if sites is None else sites}
    return keys | ({"fields": bonds.fields} if bonds.fields else {}), names or (Naming("", tuple(ends)),)


def _single_cell(lattice: Mapping[str, Any]) -> dict[str, Any]:
    """The size and boundary of a graph that names no other cell."""
    sites, bonds = (given if isinstance(given := lattice.get(key), list | tuple) else () for key in ("sites", "bonds"))
    if any(not isinstance(bond, Mapping) or "offset" in (str(key).lower() for key in bond) for bond in bonds):
        return {}
    positions = (_position(site) for site in sites)
    axes = next((len(position) for position in positions if isinstance(position, Sized)), 1)
    return {"size": [1] * axes, "boundary": "open"}


def _position(site: Any) -> Any:
    if isinstance(site, Mapping):
        return next((value for key, value in site.items() if str(key).lower() == "position"), None)
    return site


def with_files(data: Mapping[str, Any], source: str, names: Names) -> tuple[dict[str, Any], Names]:
    """The sections with the contents of their files, and what those call the sites, or else `names`."""
    lattice = dict(data.get("lattice", {}))
    if str(lattice.get("kind")).strip().lower() != CUSTOM:
        return dict(data), ()
    kind = KINDS.get(str(data.get("model", {}).get("kind")).strip().lower())
    keys, own_names = _from_files(lattice, source, kind.bond_keys if kind else ())
    lattice |= keys
    return {**data, "lattice": lattice if "size" in lattice else _single_cell(lattice) | lattice}, own_names or names
