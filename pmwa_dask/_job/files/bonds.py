"""From the lines of an edge list to the bonds of a cell. A line may also repeat a bond, or give a field."""

import collections
from collections.abc import Sequence
from typing import Any, NamedTuple

from pmwa_dask._job.files.cells import Label, quoted
from pmwa_dask._job.files.edges import Edge, Edges
from pmwa_dask._job.limits import MOST_BONDS

_ONCE = "list each bond once, with a weight of 2 if it counts twice"


class Bonds(NamedTuple):
    tables: list[dict[str, Any]]  # with the keys of a job
    fields: list[float]  # of each site, or none at all
    in_both_directions: bool
    doubled: int


def _forwards(edge: Edge) -> tuple[Label, Label, tuple[int, ...]]:
    return edge.start, edge.end, edge.offset


def _backwards(edge: Edge) -> tuple[Label, Label, tuple[int, ...]]:
    return edge.end, edge.start, tuple(-step for step in edge.offset)


def _by_bond(edges: Sequence[Edge]) -> list[list[Edge]]:
    """The lines of each bond, in either direction."""
    groups = dict[tuple[Label, Label, tuple[int, ...]], list[Edge]]()
    for edge in edges:
        groups.setdefault(_backwards(edge) if _backwards(edge) in groups else _forwards(edge), []).append(edge)
    return list(groups.values())


def _one_direction(group: Sequence[Edge]) -> list[Edge]:
    """Of a bond that is listed as often backwards as forwards."""
    kept = [edge for edge in group if _forwards(edge) == _forwards(group[0])]
    mirrored = [edge for edge in group if _forwards(edge) != _forwards(group[0])]
    for edge, back in zip(kept, mirrored, strict=True):
        if edge.own != back.own:
            raise ValueError(f"line {back.line}: this bond is in line {edge.line} too, with other values; {_ONCE}")
    return kept


def _is_mirrored(group: Sequence[Edge]) -> bool:
    return 2 * sum(_forwards(edge) == _forwards(group[0]) for edge in group) == len(group)


def _check_repeats(groups: Sequence[Sequence[Edge]], sites: int) -> None:
    """A periodic axis of length 2 doubles the same number of bonds at every site. Any other repeat may be a slip."""
    repeated = [group for group in groups if len(group) > 1]
    at_sites = collections.Counter(site for first, *_ in repeated for site in (first.start, first.end))
    are_rungs = len(at_sites) == sites and len({*at_sites.values()}) == 1 and len(repeated) < len(groups)
    for first, second, *more in repeated:
        couplings = [{key: value for key, value in edge.own.items() if key != "scale"} for edge in (first, second)]
        if not are_rungs or more or first.offset or couplings[0] != couplings[1]:
            raise ValueError(f"line {second.line}: this bond is in line {first.line} too; {_ONCE}")


def _table(group: Sequence[Edge], sites: dict[Label, int]) -> dict[str, Any]:
    _, start, end, offset, own = group[0]
    table: dict[str, Any] = {"from": sites[start], "to": sites[end]}
    if offset:
        table["offset"] = list(offset)
    if len(group) > 1:
        own = own | {"scale": sum(edge.own.get("scale", 1.0) for edge in group)}
    return table | own


def _fields(diagonal: Sequence[Edge], sites: dict[Label, int], is_matrix: bool) -> list[float]:
    """An Ising instance lists the field on spin i as `i i v`."""
    given = dict[Label, Edge]()
    for edge in diagonal:
        if edge.own and not any(edge.own.values()):
            continue
        if is_matrix or edge.own.keys() != {"scale"}:  # a matrix has each bond twice, so the unit would be in doubt
            raise ValueError(
                f"line {edge.line}: it joins a site to itself. If that is a field, give it in model.potential, or list "
                "an Ising model as `i j v` with each bond once; if not, remove it"
            )
        if (same := given.setdefault(edge.start, edge)) is not edge:
            raise ValueError(f"line {edge.line}: this site has a field in line {same.line} already; give their sum")
    return [given[site].own["scale"] if site in given else 0.0 for site in sites] if given else []


def bonds_of(graph: Edges, names: Sequence[Label]) -> Bonds:
    """A list that has every bond in both directions, as a symmetric matrix does, counts each once."""
    sites, diagonal, edges = {name: site for site, name in enumerate(names)}, list[Edge](), list[Edge]()
    for edge in graph.edges:
        if unknown := [end for end in (edge.start, edge.end) if end not in sites]:
            raise ValueError(
                f"line {edge.line}: site {quoted(unknown[0])} is not among the {len(sites)} of lattice.sites"
            )
        (diagonal if edge.start == edge.end and not any(edge.offset) else edges).append(edge)
    groups = _by_bond(edges)
    if len(groups) > MOST_BONDS:
        raise ValueError(f"a cell takes at most {MOST_BONDS:,} bonds, got {len(groups):,}")
    if mirrored := bool(groups) and all(map(_is_mirrored, groups)):
        groups = [_one_direction(group) for group in groups]
    _check_repeats(groups, len(sites))
    fields = _fields(diagonal, sites, mirrored or graph.sites is not None)
    return Bonds([_table(group, sites) for group in groups], fields, mirrored, sum(len(each) > 1 for each in groups))
