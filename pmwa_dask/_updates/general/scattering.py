"""The directed-loop equations for any matrix.

A head that comes to a vertex changes one leg, and so makes a *defect*. Every vertex that differs from the defect in one
leg mends it, and the head leaves by that leg. If the defect has weight itself, a string may stop there. Symmetric flows
between the weights of this group keep the balance.
"""

import collections
import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._ndarrays import Integers, Reals, Records
from pmwa_dask._updates.general.kernels.tables import CLASS, OUTCOME, STOP, Scattering
from pmwa_dask._updates.general.operators import Legs, Matrix, matrices_of_tails, operators_of, pairs_of
from pmwa_dask._worldlines.scattering import flows

EVERY_WAY = 1 / 16  # the share of flows that lead from each member of a group to each other
CERTAIN = 2**32


class Member(NamedTuple):
    """Of a group: a type, and where and how it differs from the defect."""

    type: int
    leg: int
    change: int


class _Solved(NamedTuple):
    """One class, with its types and outcomes numbered from 0."""

    legs: Integers  # [type, leg]
    weights: Reals
    starts: Integers
    rows: Integers  # [type, leg, change + reach]
    outcomes: Records
    flipped: Integers  # -1 for none


def _changes_one_site(matrix: Matrix) -> bool:
    return any(sum(below != above for below, above in pairs_of(legs)) == 1 for legs, _ in matrix.elements)


def _least_weight(matrix: Matrix) -> float:
    """Of a diagonal vertex. Off-diagonal ones are born from those, and heads bounce less if they are about as heavy."""
    spread, largest = float(np.ptp(matrix.energies)), max((size for _, size in matrix.elements), default=0.0)
    if _changes_one_site(matrix):
        return max(largest - spread / 2, largest / 4)
    return max((largest - spread) / 2, largest / 16, spread / 32)


def weights_of(matrix: Matrix) -> dict[Legs, float]:
    """Of its types in order: for each state below, the diagonal one and then the others."""
    ceiling = max(matrix.energies) + _least_weight(matrix)
    from_state: dict[Legs, dict[Legs, float]] = collections.defaultdict(dict)
    for legs, size in matrix.elements:
        from_state[legs[::2]][legs] = size
    weights = {}
    for state, energy in zip(np.ndindex(*matrix.shape), matrix.energies, strict=True):
        weights[tuple(each for own in state for each in (own, own))] = ceiling - energy
        weights |= from_state[state]
    return weights


def with_leg(legs: Legs, leg: int, state: int) -> Legs:
    return *legs[:leg], state, *legs[leg + 1 :]


def groups_of(types: list[Legs], shape: tuple[int, ...], reach: int) -> Iterator[list[Member]]:
    groups = collections.defaultdict(list)
    changes = [change for change in range(-reach, reach + 1) if change]
    for number, legs in enumerate(types):
        groups[legs].append(Member(number, STOP, 0))
        for (leg, state), change in itertools.product(enumerate(legs), changes):
            if 0 <= state - change < shape[leg // 2]:
                groups[with_leg(legs, leg, state - change)].append(Member(number, leg, change))
    yield from groups.values()


@functools.lru_cache(maxsize=2**16)
def _choices(*weights: float) -> list[list[tuple[int, int]]]:
    """For each member, the `last` of each member that it leads to, and that member. The likeliest comes first.

    The flows with the least bounce may leave out a way that nothing else makes up for, so others are mixed in.
    """
    ours = np.array(weights)
    others = np.maximum(ours.sum() - np.minimum.outer(ours, ours), np.maximum.outer(ours, ours))
    every_way = np.outer(ours, ours) / others * (1 - np.eye(len(ours)))
    every_way += np.diag(np.maximum(ours - every_way.sum(axis=1), 0.0))
    found = []
    for row in (1 - EVERY_WAY) * np.array(flows(*weights)) + EVERY_WAY * every_way:
        order = [member for member in np.argsort(-row, kind="stable").tolist() if row[member] > 1e-14 * row.sum()]
        lasts = np.ceil(CERTAIN * (row[order].cumsum() / row[order].cumsum()[-1])).astype(int) - 1
        found.append(list(zip(lasts.tolist(), order, strict=True)))
    return found


@functools.lru_cache(maxsize=2**13)
def _solved(matrix: Matrix, reach: int, is_seam: bool) -> _Solved:
    weights = weights_of(matrix)
    types = list(weights)
    sizes = [weight or 1.0 for weight in weights.values()]  # a class that is 0 has no vertices but the seams
    starts = np.zeros(len(types), int)
    rows = np.zeros((len(types), 2 * len(matrix.shape), 2 * reach + 1), int)
    particles = [sum(legs[1::2]) - (0 if is_seam else sum(legs[::2])) for legs in types]
    kinks = [int(legs[::2] != legs[1::2] and not matrix.is_source) for legs in types]
    outcomes: list[tuple[int, ...]] = []
    for group in groups_of(types, matrix.shape, reach):
        group.sort(key=lambda member: member[1:])
        for member, choices in zip(group, _choices(*(sizes[member.type] for member in group)), strict=True):
            if member.leg == STOP:
                starts[member.type] = len(outcomes)
            else:
                rows[member.type, member.leg, reach - member.change] = len(outcomes)
            for last, other in choices:
                old, new = member.type, group[other].type
                outcomes.append((last, *group[other], particles[new] - particles[old], kinks[new] - kinks[old]))
    numbers = {legs: number for number, legs in enumerate(types)}
    upside_down = np.repeat(matrix.shape, 2) - 1 - np.array(types)
    flipped = np.array([numbers.get(tuple(legs), -1) for legs in upside_down.tolist()])
    return _Solved(np.array(types), np.array(sizes), starts, rows, np.array(outcomes, OUTCOME), flipped)


class Classes:
    """Those of a Hamiltonian, with their numbers. The seam's is 0."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        matrices = [operator.matrix for operator in operators_of(hamiltonian)]
        if hamiltonian.spread > 1:
            matrices += [matrix.negated for matrix in matrices]
        seam = Matrix((hamiltonian.states,), (0.0,) * hamiltonian.states, ())
        distinct = dict.fromkeys([seam, *matrices, *matrices_of_tails(hamiltonian).values()])
        self.numbers = {matrix: number for number, matrix in enumerate(distinct)}
        self.reach = max(1, *(matrix.largest_change for matrix in distinct))
        self.most_sites = max(2, *(len(matrix.shape) for matrix in distinct))

    def _records(self, first_states: Integers) -> Records:
        records = np.zeros(len(self.numbers), CLASS)
        for matrix, number in self.numbers.items():
            largest = np.ptp(matrix.energies) + _least_weight(matrix)
            records[number] = first_states[number], len(matrix.shape), largest, _changes_one_site(matrix), False
            records["is_source"][number] = matrix.is_source
        return records

    @functools.cached_property
    def tables(self) -> Scattering:
        solved = [_solved(matrix, self.reach, number == 0) for matrix, number in self.numbers.items()]
        leg_bits = (2 * self.most_sites - 1).bit_length()
        first_types = np.cumsum([0, *(len(own.weights) for own in solved)])
        first_outcomes = np.cumsum([0, *(len(own.outcomes) for own in solved)])
        types = int(first_types[-1])
        legs = np.zeros((types, 1 << leg_bits), np.uint8)
        rows = np.zeros((types, 1 << leg_bits, 2 * self.reach + 1), np.uint32)
        strides = np.zeros((len(solved), self.most_sites), np.int64)
        above, flipped = np.zeros((2, types), np.int64)
        outcomes = np.concatenate([own.outcomes for own in solved])
        for (matrix, number), own in zip(self.numbers.items(), solved, strict=True):
            its = slice(first_types[number], first_types[number + 1])
            sites = len(matrix.shape)
            strides[number, :sites] = np.cumprod((1, *matrix.shape[:0:-1]))[::-1]
            legs[its, : 2 * sites] = own.legs
            rows[its, : 2 * sites] = own.rows + first_outcomes[number]
            above[its] = own.legs[:, 1::2] @ strides[number, :sites]
            flipped[its] = np.where(own.flipped < 0, -1, own.flipped + its.start)
            outcomes["type"][first_outcomes[number] : first_outcomes[number + 1]] += its.start
        weight = np.concatenate([own.weights for own in solved])
        starts = np.concatenate([own.starts + first for own, first in zip(solved, first_outcomes, strict=False)])
        steps = np.abs(legs[:, 1::2].astype(np.int64) - legs[:, ::2]).sum(axis=1)
        return Scattering(
            reach=self.reach,
            leg_bits=leg_bits,
            classes=self._records(np.cumsum([0, *(len(matrix.energies) for matrix in self.numbers)])),
            strides=strides,
            diagonal=np.r_[np.flatnonzero(steps == 0), types],
            energy=np.concatenate([matrix.energies for matrix in self.numbers]),
            legs=legs.ravel(),
            above=above,
            weight=weight,
            events=steps + (steps > 0),
            flipped=flipped,
            flip_gain=np.where(flipped < 0, -np.inf, np.log(weight[flipped] / weight)),
            starts=starts.astype(np.uint32),
            rows=rows.ravel(),
            outcomes=outcomes,
        )


classes_of = functools.lru_cache(maxsize=8)(Classes)
