"""Vertex weights and directed-loop scattering tables, built from a Hamiltonian."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._ndarrays import Reals, Records
from pmwa_dask._worldlines.bond_operators import BondKind, bond_operators_of
from pmwa_dask._worldlines.kernels import vertices as vx
from pmwa_dask._worldlines.kernels.tables import Tables
from pmwa_dask._worldlines.kernels.vertices import bond_class, vertex_type
from pmwa_dask._worldlines.pairs import PAIR, field_range, pair_table
from pmwa_dask._worldlines.weights import Splits, Weights, potential_shift, weights_of

_CHANGE = {vx.STAY: 0, vx.RAISE: 1, vx.LOWER: -1}
_MOVE = {change: move for move, change in _CHANGE.items()}
_COLUMN = np.dtype([(name, np.int64) for name in ("threshold", "below", "above", "padding")])
_OUTCOME = np.dtype([("own", np.uint16), ("other", np.uint16), ("gain", np.int64)], align=True)

Legs = tuple[int, ...]
"""The states on the legs of a bond vertex: own below, own above, other below, other above."""

# Orders of the legs round the circle of `flows`. With over two states, they pick different solutions.
_ONWARD = 0, 2, 3, 1  # heads keep their direction in time, and so change the particle number fast
_BACKWARD = 0, 1, 2, 3  # they reverse where they hop, and so change the staggered order fast


@functools.lru_cache(maxsize=4096)
def flows(*weights: float) -> list[list[float]]:
    """A symmetric matrix whose rows sum to `weights`, with the least possible diagonal.

    Lay the weights round a circle and turn it by half. Flow (i, j) is the part of i that lands on j. A half
    turn undoes itself, so flows are symmetric, and only a weight over half the total can land on itself.
    """
    edges = np.concatenate([[0.0], np.cumsum(weights)])
    low, high = edges[:-1], edges[1:]
    half = edges[-1] / 2
    ahead = np.clip(np.minimum.outer(high + half, high) - np.maximum.outer(low + half, low), 0.0, None)
    return list((ahead + ahead.T).tolist())


def _outcome(own_type: int, other_type: int, head: int, flags: int = 0) -> int:
    return own_type | other_type << vx.OTHER_TYPE_SHIFT | head << vx.HEAD_SHIFT | flags


def _head(up: bool, change: int) -> int:
    return (vx.UP if up else 0) | (vx.ADDS if change > 0 else 0)


def _alias_row(choices: list[tuple[float, int]]) -> list[tuple[int, ...]]:
    """Walker's alias table for up to COLUMNS pairs of weight and outcome."""
    total = sum(weight for weight, _ in choices)
    # Rounding leaves crumbs on forbidden outcomes; those must never be drawn.
    left = [(vx.COLUMNS * weight / total, outcome) for weight, outcome in choices if weight > 1e-14 * total]
    row: list[tuple[int, ...]] = []
    for columns_left in range(vx.COLUMNS, 0, -1):
        left.sort()
        large, above = left.pop()
        if left and len(left) + 1 == columns_left:
            small, below = left.pop(0)
        else:  # there are columns to spare, so the largest fills this one alone
            small = 0.0
            below = above
        left.append((large - (1.0 - small), above))
        row.append((int(small * 2**vx.THRESHOLD_BITS), below, above, 0))
    return row


def with_exits(tables: Tables, exits: Records) -> Tables:
    """With these alias tables, and the quick lookups that give the same outcome for the same random bits.

    A die picks a column and one of its equal `parts`. It decides the outcome unless the threshold lies in that part.
    """
    rows = exits.reshape(-1, vx.COLUMNS)
    used = np.flatnonzero(rows["above"].any(axis=1))
    parts = np.arange(2 ** (vx.DIE_BITS - vx.COLUMN_BITS))
    part_of_threshold = rows["threshold"][used, :, None] >> (64 - vx.DIE_BITS)
    has_one_outcome = (rows["below"] == rows["above"])[used, :, None]

    used_ways = np.full((len(used), vx.COLUMNS, len(parts)), vx.WAYS, np.uint8)
    outcomes = np.zeros((len(rows), vx.WAYS), _OUTCOME)
    for side, is_decided in ("below", parts < part_of_threshold), ("above", parts > part_of_threshold):
        packed = rows[side][used]
        way = np.minimum(packed >> vx.HEAD_SHIFT, vx.WAYS).astype(np.uint8)
        np.copyto(used_ways, way[..., None], where=is_decided | has_one_outcome)
        row, column = np.nonzero(way < vx.WAYS)
        at = used[row], way[row, column]
        own_type = packed[row, column] & vx.TYPE_MASK
        outcomes["own"][at] = own_type
        outcomes["other"][at] = (packed[row, column] >> vx.OTHER_TYPE_SHIFT) & vx.TYPE_MASK
        outcomes["gain"][at] = tables.tally[own_type] - tables.tally[used[row] // vx.HEADS]
    ways = np.zeros((len(rows), vx.COLUMNS, len(parts)), np.uint8)
    ways[used] = used_ways
    return tables._replace(exits=exits, ways=ways.ravel(), outcomes=outcomes.ravel())


def _rises(splits: Splits, tables: Tables) -> Reals:
    """[type, head], flattened: the on-the-fly energy behind a head that comes to a vertex, less that ahead of it."""
    if splits is None:
        return np.empty(0)
    d = tables.states
    energies = np.array([split.on_the_fly.take(range(d), mode="clip") for split in splits])
    heads = np.arange(vx.HEADS)
    changes = np.resize([_CHANGE.get(move, 0) for move in range(vx.MOVES)], len(tables.below))
    ahead = tables.below[:, None] + np.where(heads & vx.UP, 0, changes[:, None])
    behind = ahead + np.where(heads & vx.ADDS, 1, -1)
    site_type = tables.site_type[:, None]
    return np.ravel(energies[site_type, behind.clip(0, d - 1)] - energies[site_type, ahead.clip(0, d - 1)])


def _blank_tables(hamiltonian: Hamiltonian, classes: int) -> Tables:
    d = hamiltonian.states
    types = vertex_type(d, classes, 0, 0, 0, 0)
    return Tables(
        states=d,
        eta=float(hamiltonian.eta),
        raising=hamiltonian.site_types.padded(lambda site: site.raising),
        role=np.full(types, vx.BOND, np.uint8),
        site_type=np.zeros(types, np.uint16),
        weight=np.zeros(types),
        accept=np.zeros(types, np.int64),
        below=(np.arange(types) // (d * vx.MOVES) % d).astype(np.uint8),
        on_wall=np.zeros(types, bool),
        mirror=np.arange(types, dtype=np.uint16),
        start=np.full((types, vx.HEADS), -1, np.int64),
        exits=np.zeros(types * vx.HEADS * vx.COLUMNS, _COLUMN),
        ways=np.empty(0, np.uint8),
        outcomes=np.empty(0, _OUTCOME),
        energy=np.zeros(types),
        tally=np.zeros(types, np.int64),
        pairs=np.zeros(types, PAIR),
        rise=np.empty(0),
    )


class _Builder:
    """Fills `tables`, one class of vertex at a time."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        operators = bond_operators_of(hamiltonian)
        self.site_types = hamiltonian.site_types
        self.eta = hamiltonian.eta
        self.d = hamiltonian.states
        self.tables = _blank_tables(hamiltonian, operators.classes)
        self.exits = self.tables.exits.reshape(-1, vx.HEADS, vx.COLUMNS)
        # The controls take a pair's action from the couplings to its neighbours.
        self.fields = None if hamiltonian.has_tables or operators.counts_energy else field_range(hamiltonian)

    def _of_class(self, table: NDArray[Any], klass: int) -> NDArray[Any]:
        """[end, own state, other state, move]"""
        return np.asarray(table.reshape(-1, 2, self.d, self.d, vx.MOVES)[klass])

    def _type_of(self, klass: int, end: int, legs: Sequence[int]) -> int:
        own_below, own_above, other_below, _ = legs
        return vertex_type(self.d, klass, end, own_below, other_below, _MOVE[own_above - own_below])

    def add_site_type(self, site_type: int, first_class: int) -> None:
        site = self.site_types.types[site_type]
        for role in range(vx.FIRST_BOND):
            self._of_class(self.tables.role, first_class + role)[:] = role
            self._of_class(self.tables.site_type, first_class + role)[:] = site_type
        self._of_class(self.tables.on_wall, first_class + vx.WALL)[:] = True
        self._add_cuts(first_class + vx.CUT, site.raising, self.eta)
        self._add_ends_of_time(first_class, site.states)
        rising = np.arange(site.states, dtype=np.float64) + potential_shift(self.eta)
        self._add_potential(first_class + vx.REPELS, rising[::-1])
        self._add_potential(first_class + vx.ATTRACTS, rising)

    def add_bond_class(self, klass: int, frozen: int, kind: BondKind, weights: Weights, occurs: bool) -> None:
        self._of_class(self.tables.site_type, klass)[:] = np.reshape(kind.site_types, (2, 1, 1, 1))
        self._of_class(self.tables.on_wall, klass)[:] = frozen == vx.PINNED
        self._add_bond(klass, frozen, kind, weights)
        if kind.is_on_site:
            self._of_class(self.tables.role, klass)[..., vx.STAY] = vx.SITE_OPERATOR
            self._add_potential(klass, weights.diagonal.diagonal())
            return
        if kind.is_counted:
            self._of_class(self.tables.role, klass)[..., vx.STAY] = vx.COUNTED
        if occurs:
            repulsion = np.diff(np.diff(weights.energy), axis=0).mean() if kind.table else weights.coupling
            self._add_exits(klass, frozen, weights.energy.shape, _ONWARD if repulsion < weights.hopping else _BACKWARD)

    def _add_cuts(self, klass: int, raising: Reals, eta: float) -> None:
        """A diagonal cut weighs eta, and a worm eta times its element of Q.

        A head that comes to a cut can stop there, pass or bounce. Stopping is a Metropolis step, whose reverse
        is a start from the cut that it leaves behind. Of the weight that does not stop, as much passes as both
        sides have left. With two states every form weighs the same, so heads always start and always stop.
        """

        def weight(legs: Sequence[int]) -> float:
            if not 0 <= min(legs) <= max(legs) <= len(raising) or abs(legs[1] - legs[0]) > 1:
                return 0.0
            return 1.0 if legs[0] == legs[1] else float(raising[min(legs)])

        def cut(legs: Sequence[int]) -> int:
            return vertex_type(self.d, klass, 0, legs[0], legs[0], _MOVE[legs[1] - legs[0]])

        for legs in filter(weight, itertools.product(range(self.d), repeat=2)):
            here = cut(legs)
            own = weight(legs)
            self.tables.weight[here] = eta * own
            self.tables.accept[here] = 2**32
            for leg, change in itertools.product(range(2), (-1, 1)):
                if not 0 <= legs[leg] + change <= len(raising):
                    continue
                stopped = list(legs)
                stopped[leg] += change
                passed = [state + change for state in legs]
                stops = min(own, weight(stopped))
                passes = min(own - stops, max(weight(passed) - weight(stopped), 0.0))
                choices = [(own - stops - passes, _outcome(here, here, _head(leg == 1, -change)))]
                if stops:
                    chance = round(2**32 * stops / own)
                    self.tables.start[here, _head(leg == 1, change)] = chance << vx.CHANCE_SHIFT | cut(stopped)
                    choices.append((stops, _outcome(cut(stopped), cut(stopped), 0, vx.STOPS)))
                if passes:
                    choices.append((passes, _outcome(cut(passed), cut(passed), _head(leg == 0, change))))
                self.exits[here, _head(leg == 0, change)] = _alias_row(choices)

    def _add_potential(self, klass: int, weights: Reals) -> None:
        """A diagonal vertex on one site. That of a potential is in units of it, so one class serves every strength."""
        types = [vertex_type(self.d, klass, 0, state, state, vx.STAY) for state in range(len(weights))]
        for state, here in enumerate(types):
            self.tables.weight[here] = weights[state]
            self.tables.accept[here] = round(2**32 * weights[state] / (weights.max() or 1.0))
            for up, change in itertools.product((False, True), (-1, 1)):
                if weights[state] and 0 <= state + change < len(weights):
                    after = types[state + change]
                    passes = min(weights[state], weights[state + change])
                    on = _outcome(after, after, _head(up, change))
                    back = _outcome(here, here, _head(not up, -change))
                    self.exits[here, _head(up, change)] = _alias_row([(passes, on), (weights[state] - passes, back)])

    def _add_ends_of_time(self, first: int, states: int) -> None:
        for state, up, change in itertools.product(range(states), (False, True), (-1, 1)):
            if not 0 <= state + change < states:
                continue
            seam, after = (vertex_type(self.d, first + vx.SEAM, 0, s, s, vx.STAY) for s in (state, state + change))
            wall = vertex_type(self.d, first + vx.WALL, 0, state, state, vx.STAY)
            head = _head(up, change)
            self.tables.tally[seam] = state << vx.SEAM_TALLY_SHIFT
            self.exits[seam, head] = _alias_row([(1.0, _outcome(after, after, head, vx.CROSSES))])
            self.exits[wall, head] = _alias_row([(1.0, _outcome(wall, wall, _head(not up, -change)))])

    def _add_bond(self, klass: int, frozen: int, kind: BondKind, weights: Weights) -> None:
        d = self.d
        tables = self.tables
        hopping, _, energy, diagonal = weights
        counts_pairs = frozen == vx.FREE and not (kind.is_far or kind.is_pairing)
        pairs = pair_table(self.site_types, kind, weights, self.fields if counts_pairs else None)
        for end, own, other, move in itertools.product(range(2), range(d), range(d), _CHANGE):
            here = vertex_type(d, klass, end, own, other, move)
            tables.mirror[here] = vertex_type(d, klass, 1 - end, other, own, _MOVE[-_CHANGE[move]])
            ours, theirs = (own, own + _CHANGE[move]), (other, other - _CHANGE[move])
            if min(*ours, *theirs) < 0 or max(ours) >= energy.shape[end] or max(theirs) >= energy.shape[1 - end]:
                continue
            if move == vx.STAY:
                states = (other, own) if end else (own, other)
                tables.energy[here] = energy[states]
                tables.weight[here] = diagonal[states]
                tables.pairs[here] = pairs[states]
                tables.accept[here] = round(2**32 * tables.weight[here] / (diagonal.max() or 1.0))
            else:
                our_element = tables.raising[kind.site_types[end], min(ours)]
                their_element = tables.raising[kind.site_types[1 - end], min(theirs)]
                tables.weight[here] = hopping * (our_element * their_element)
                tables.tally[here] = 1

    def _add_exits(self, klass: int, frozen: int, states: tuple[int, ...], order: Legs) -> None:
        d = self.d
        tables = self.tables
        for end, own, other, move in itertools.product(range(2), range(d), range(d), _CHANGE):
            if tables.weight[vertex_type(d, klass, end, own, other, move)] > 0:
                legs = (own, own + _CHANGE[move], other, other - _CHANGE[move])
                for leg, change in itertools.product(range(2), (-1, 1)):
                    if 0 <= legs[leg] + change < states[end]:
                        self._add_scattering(klass, frozen, end, legs, leg, change, order)

    def _add_scattering(
        self, klass: int, frozen: int, end: int, legs: Legs, entry: int, change: int, order: Legs
    ) -> None:
        """The row of a head that comes in on leg `entry`.

        With that leg changed, the vertex is one particle off balance, and each exit mends it on another
        leg. The same set of mended vertices is reached from each of them, so symmetric flows between their
        weights are the directed-loop equations. Legs are ordered from end a, so both ends agree on the flows.
        """
        d = self.d
        tables = self.tables
        own_end, other_end = (vx.B_FROZEN, vx.A_FROZEN) if end else (vx.A_FROZEN, vx.B_FROZEN)
        if frozen & own_end:
            exits = [entry]
        elif frozen & other_end:
            exits = [0, 1]
        else:
            exits = [(leg + 2 * end) % 4 for leg in order]
        weights = []
        outcomes = []
        for leg in exits:
            carried = -change if leg % 2 == entry % 2 else change
            new = list(legs)
            new[entry] += change
            new[leg] += carried
            if all(0 <= state < d for state in new) and abs(new[1] - new[0]) <= 1:
                after = self._type_of(klass, end, new)
                flags = vx.CROSSES if leg >= 2 else 0
                weights.append(float(tables.weight[after]))
                outcomes.append(_outcome(after, int(tables.mirror[after]), _head(leg % 2 == 1, carried), flags))
            else:
                weights.append(0.0)
                outcomes.append(0)
        here = self._type_of(klass, end, legs)
        row = flows(*weights)[exits.index(entry)]
        choices = [(flow, outcome) for flow, outcome, w in zip(row, outcomes, weights, strict=True) if w > 0]
        if not sum(row) > 0:  # a weight lost in the rounding of the others: such a vertex never occurs
            choices = [(1.0, outcomes[exits.index(entry)])]
        self.exits[here, _head(entry == 0, change)] = _alias_row(choices)


def largest_weights(tables: Tables, highest: int | None = None) -> Reals:
    """The largest weight of a diagonal vertex of each class, among the states up to `highest` or among all."""
    d = tables.states
    states = d if highest is None else highest + 1
    diagonal = tables.weight.reshape(-1, 2, d, d, vx.MOVES)[..., :states, :states, vx.STAY]
    return np.asarray(diagonal.max(axis=(1, 2, 3)))


def accepting_up_to(tables: Tables, highest: int) -> Tables:
    """For candidates that come at the rates of `largest_weights` with that state."""
    by_class = largest_weights(tables, highest)
    largest = np.repeat(by_class, len(tables.weight) // len(by_class))
    shares = np.divide(tables.weight, largest, out=np.zeros_like(largest), where=largest > 0)
    return tables._replace(accept=np.rint(2**32 * np.minimum(shares, 1.0)).astype(np.int64))


def build_tables(hamiltonian: Hamiltonian, splits: Splits = None, walls: bool = True) -> Tables:
    """With many states, the exits take seconds. So they leave out `walls` and absent bonds that do not occur."""
    builder = _Builder(hamiltonian)
    operators = bond_operators_of(hamiltonian)
    for site_type in range(len(hamiltonian.site_types.types)):
        builder.add_site_type(site_type, operators.first_class(site_type))
    has_absent_bonds = not all(hamiltonian.lattice.periodic) or hamiltonian.dilution > 0
    for (number, kind), presence in itertools.product(operators.kinds.items(), range(vx.PRESENCES)):
        weights = weights_of(hamiltonian.site_types, kind, hamiltonian.eta, presence, splits)
        for frozen in range(vx.CLASSES_PER_KIND):
            occurs = (walls or frozen == vx.FREE) and (has_absent_bonds or presence == vx.PRESENT)
            builder.add_bond_class(bond_class(number + presence, frozen), frozen, kind, weights, occurs)
    tables = builder.tables._replace(rise=_rises(splits, builder.tables))
    return with_exits(tables, tables.exits)
