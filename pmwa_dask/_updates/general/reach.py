"""Whether one head at a time can reach every configuration. If it cannot, a run would be wrong and not show it.

The test is sufficient, not necessary. A *reduction* says for each site where a head is to take each of its states. If
every vertex lets such a head stop, or leave by a leg that it reduces too, heads can go on until only the states that
the reduction leaves alone occur. Further reductions work on those. Once no off-diagonal vertex is left, the worldlines
are straight, and all straight ones are connected.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pmwa_dask._lattice.lattice import ORIGIN
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.terms import Term
from pmwa_dask._updates.general.operators import Legs, Matrix, matrices_of_tails, operators_of, pairs_of
from pmwa_dask._updates.general.scattering import groups_of, weights_of, with_leg

MOST_SINGLED_OUT = 16  # sites of a cell, up to which each is also reduced alone


class Colour(NamedTuple):
    """Sites of one colour are reduced alike."""

    site: int  # of the cell; or with many of those, its number of states
    sign: int  # of its sublattice
    states: int


class Placed(NamedTuple):
    colours: tuple[Colour, ...]
    elements: frozenset[Legs]


Reduction = Mapping[Colour, Mapping[int, int]]
Move = Callable[[int], int]


def _are_connected(count: int, links: list[tuple[int, int]]) -> bool:
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(links)), tuple(np.reshape(links, (-1, 2)).T.astype(int))), shape=(count, count))
    return bool(csgraph.connected_components(graph, directed=False)[0] == 1)


def can_be_made(matrix: Matrix, reach: int) -> bool:
    """Whether heads, which change two legs at a time, can make each of its vertices from a diagonal one."""
    if all(sum(below != above for below, above in pairs_of(legs)) <= 2 for legs, _ in matrix.elements):
        return True
    types = list(weights_of(matrix))
    groups = groups_of(types, matrix.shape, reach)
    return _are_connected(len(types), [(group[0].type, member.type) for group in groups for member in group])


def _has_sources(hamiltonian: Hamiltonian) -> bool:
    """Whether each site can go from any state to any other alone. Such steps can stand in for every vertex."""
    free = {
        term.sites[0].number
        for term, matrix, _ in operators_of(hamiltonian)
        if len(term.sites) == 1 and _are_connected(matrix.shape[0], [pairs_of(legs)[0] for legs, _ in matrix.elements])
    }
    return len(free) == hamiltonian.lattice.sites_per_cell


def _placed(hamiltonian: Hamiltonian) -> dict[Placed, Term]:
    """Each way in which the off-diagonal vertices meet the colours, with a term that has it."""
    site_types, per_cell, sublattices = (
        hamiltonian.site_types,
        hamiltonian.lattice.sites_per_cell,
        hamiltonian.sublattices,
    )
    turns = (1, -1) if sublattices and any(sublattices.alternates) else (1,)

    def colour(cell: tuple[int, ...], number: int, turn: int) -> Colour:
        states = site_types.at(number).states
        sign = 1
        if sublattices:
            sign = turn * sublattices.in_cell[number] * (-1) ** int(np.dot(cell, sublattices.alternates) % 2)
        return Colour(number if per_cell <= MOST_SINGLED_OUT else states, sign, states)

    found: dict[Placed, Term] = {}
    for (term, matrix, _), turn in itertools.product(operators_of(hamiltonian), turns):
        colours = tuple(colour(site.cell, site.number, turn) for site in term.sites)
        found.setdefault(Placed(colours, frozenset(legs for legs, _ in matrix.elements)), term)
    every = sorted({colour(ORIGIN, site, turn) for site in range(per_cell) for turn in turns})
    for matrix, a, b in itertools.product(set(matrices_of_tails(hamiltonian).values()), every, every):
        if (a.states, b.states) == matrix.shape:
            found.setdefault(Placed((a, b), frozenset(legs for legs, _ in matrix.elements)), Term(()))
    return {placed: term for placed, term in found.items() if placed.elements}


def _moves(states: int) -> Iterator[Move]:
    """Steps of one size, the way to one state from all, and that from one state alone."""
    for size in range(1, states):
        yield lambda state, size=size: state - size  # type: ignore[misc]
        yield lambda state, size=size: state + size  # type: ignore[misc]
    for goal in range(states):
        yield lambda state, goal=goal: goal  # type: ignore[misc]
    for start, goal in itertools.permutations(range(states), 2):
        yield lambda state, start=start, goal=goal: goal if state == start else state  # type: ignore[misc]


def _reductions(left: Mapping[Colour, set[int]]) -> Iterator[Reduction]:
    """Each move on all sites, upside down on one sublattice, or on the sites of one colour alone."""

    def on(colour: Colour, move: Move, is_mirrored: bool) -> dict[int, int]:
        top = colour.states - 1
        goals = {state: top - move(top - state) if is_mirrored else move(state) for state in left[colour]}
        return {state: goal for state, goal in goals.items() if goal != state and goal in left[colour]}

    most = max(colour.states for colour in left)
    for move in _moves(most):
        yield {colour: on(colour, move, False) for colour in left}
        yield {colour: on(colour, move, colour.sign < 0) for colour in left}
    for move, alone in itertools.product(_moves(most), left):
        yield {colour: on(colour, move, False) if colour == alone else {} for colour in left}


def _allows(placed: Placed, reduction: Reduction) -> bool:
    def reduced(legs: Legs) -> Iterator[Legs]:
        for leg, state in enumerate(legs):
            if (goal := reduction[placed.colours[leg // 2]].get(state)) is not None:
                yield with_leg(legs, leg, goal)

    def has_weight(legs: Legs) -> bool:
        return legs in placed.elements or legs[::2] == legs[1::2]

    defects = (defect for legs in placed.elements for defect in reduced(legs))
    return all(has_weight(defect) or any(map(has_weight, reduced(defect))) for defect in defects)


def _within(placed: Placed, left: Mapping[Colour, set[int]]) -> Placed:
    def is_left(legs: Legs) -> bool:
        return all(state in left[placed.colours[leg // 2]] for leg, state in enumerate(legs))

    return placed._replace(elements=frozenset(filter(is_left, placed.elements)))


def hardest_term(hamiltonian: Hamiltonian) -> Term | None:
    """None if heads reach every configuration. Else one of the terms that no reduction was found for."""
    if _has_sources(hamiltonian):
        return None
    terms = _placed(hamiltonian)
    left = {colour: set(range(colour.states)) for placed in terms for colour in placed.colours}
    while terms:
        useful = (reduction for reduction in _reductions(left) if any(reduction.values()))
        reduction = next((each for each in useful if all(_allows(placed, each) for placed in terms)), None)
        if reduction is None:
            first = next(_reductions(left))
            return max(terms.items(), key=lambda item: (bool(item[1].name), not _allows(item[0], first)))[1]
        left = {colour: states - reduction[colour].keys() for colour, states in left.items()}
        terms = {rest: term for placed, term in terms.items() if (rest := _within(placed, left)).elements}
    return None
