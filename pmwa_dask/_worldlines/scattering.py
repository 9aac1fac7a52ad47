"""Vertex weights and directed-loop scattering tables, built from a Hamiltonian."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._ndarrays import Reals, Records, Types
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
_TURNING = 0, 1, 2, 3  # they turn back where they hop, and so change the staggered order fast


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
    for column in range(vx.COLUMNS):
        left.sort()
        small, first = left.pop(0) if len(left) == vx.COLUMNS - column > 1 else (0.0, left[-1][1])
        large, second = left.pop()
        left.append((large - (1.0 - small), second))
        row.append((int(small * 2**vx.THRESHOLD_BITS), first, second, 0))
    return row


def with_exits(tables: Tables, exits: Records) -> Tables:
    """With these alias tables, and the short cuts that give the same outcome for the same random bits."""
    rows, parts = exits.reshape(-1, vx.COLUMNS), 2 ** (vx.DIE_BITS - vx.COLUMN_BITS)
    ways, outcomes = np.zeros((len(rows), vx.COLUMNS, parts), np.uint8), np.zeros((len(rows), vx.WAYS), _OUTCOME)
    used = np.flatnonzero(rows["above"].any(axis=1))
    edge, within = rows["threshold"][used, :, None] >> (64 - vx.DIE_BITS), np.arange(parts)
    found = np.full((len(used), vx.COLUMNS, parts), vx.WAYS, np.uint8)
    for side, decided in (("below", within < edge), ("above", within > edge)):
        outcome = rows[side][used]
        way = np.minimum(outcome >> vx.HEAD_SHIFT, vx.WAYS).astype(np.uint8)
        np.copyto(found, way[..., None], where=decided | (rows["below"] == rows["above"])[used, :, None])
        row, column = np.nonzero(way < vx.WAYS)
        at, own = (used[row], way[row, column]), outcome[row, column] & vx.TYPE_MASK
        outcomes["own"][at], outcomes["other"][at] = own, (outcome[row, column] >> vx.OTHER_TYPE_SHIFT) & vx.TYPE_MASK
        outcomes["gain"][at] = tables.tally[own] - tables.tally[used[row] // vx.HEADS]
    ways[used] = found
    return tables._replace(exits=exits, ways=ways.ravel(), outcomes=outcomes.ravel())


def _rises(splits: Splits, site_types: Types, d: int) -> Reals:
    if splits is None:
        return np.empty(0)
    on_the_fly = np.array([split.on_the_fly.take(range(d), mode="clip") for split in splits])
    types, heads = np.arange(len(site_types))[:, None], np.arange(vx.HEADS)
    moved = np.array([_CHANGE.get(move, 0) for move in range(vx.MOVES)])[types & vx.MOVE_MASK]
    ahead = types // (d * vx.MOVES) % d + np.where(heads & vx.UP, 0, moved)
    behind = ahead + np.where(heads & vx.ADDS, 1, -1)
    return np.ravel(
        on_the_fly[site_types[:, None], behind.clip(0, d - 1)] - on_the_fly[site_types[:, None], ahead.clip(0, d - 1)]
    )


class _Builder:
    def __init__(self, hamiltonian: Hamiltonian, splits: Splits, walls: bool) -> None:
        site_types, eta = hamiltonian.site_types, hamiltonian.eta
        self.site_types, self.bond_operators, self.d = site_types, bond_operators_of(hamiltonian), site_types.states
        # The controls take a pair's action from the couplings to its neighbours.
        self.fields = None if hamiltonian.has_tables or self.bond_operators.counts_energy else field_range(hamiltonian)
        d, classes = self.d, self.bond_operators.classes
        types = vertex_type(d, classes, 0, 0, 0, 0)
        self.exits = np.zeros((types, vx.HEADS, vx.COLUMNS), _COLUMN)
        self.tables = Tables(
            states=d,
            eta=float(eta),
            raising=site_types.padded(lambda site: site.raising),
            role=np.full(types, vx.BOND, np.uint8),
            site_type=np.zeros(types, np.uint16),
            weight=np.zeros(types),
            accept=np.zeros(types, np.int64),
            below=(np.arange(types) // (d * vx.MOVES) % d).astype(np.uint8),
            on_wall=np.zeros(types, bool),
            mirror=np.arange(types, dtype=np.uint16),
            start=np.full((types, vx.HEADS), -1, np.int64),
            exits=self.exits.reshape(-1),
            ways=np.empty(0, np.uint8),
            outcomes=np.empty(0, _OUTCOME),
            energy=np.zeros(types),
            tally=np.zeros(types, np.int64),
            pairs=np.zeros(types, PAIR),
            rise=np.empty(0),
        )
        for site_type in range(len(site_types.types)):
            self._add_site_type(site_type, eta)
        is_whole = all(hamiltonian.lattice.periodic) and not hamiltonian.dilution
        for (number, kind), presence in itertools.product(self.bond_operators.kinds.items(), range(vx.PRESENCES)):
            weights = weights_of(site_types, kind, eta, presence, splits)
            for frozen in range(vx.CLASSES_PER_KIND):
                occurs = (walls or frozen == vx.FREE) and (presence == vx.PRESENT or not is_whole)
                self._add_class(bond_class(number + presence, frozen), frozen, kind, weights, occurs)
        self.tables = self.tables._replace(rise=_rises(splits, self.tables.site_type, d))

    def _of_class(self, table: NDArray[Any], klass: int) -> NDArray[Any]:
        """[end, own state, other state, move]"""
        return np.asarray(table.reshape(-1, 2, self.d, self.d, vx.MOVES)[klass])

    def _add_site_type(self, site_type: int, eta: float) -> None:
        first, site = self.bond_operators.first_class(site_type), self.site_types.types[site_type]
        for role in range(vx.FIRST_BOND):
            for table, value in (
                (self.tables.role, role),
                (self.tables.site_type, site_type),
                (self.tables.on_wall, role == vx.WALL),
            ):
                self._of_class(table, first + role)[:] = value
        self._add_cuts(first + vx.CUT, site.raising, eta)
        self._add_ends_of_time(first, site.states)
        self._add_potential(first + vx.REPELS, np.arange(site.states, dtype=np.float64)[::-1] + potential_shift(eta))
        self._add_potential(first + vx.ATTRACTS, np.arange(site.states, dtype=np.float64) + potential_shift(eta))

    def _add_class(self, klass: int, frozen: int, kind: BondKind, weights: Weights, occurs: bool) -> None:
        self._of_class(self.tables.site_type, klass)[:] = np.reshape(kind.site_types, (2, 1, 1, 1))
        self._of_class(self.tables.on_wall, klass)[:] = frozen == vx.PINNED
        self._add_bond(klass, frozen, kind, weights)
        role = vx.LONE if kind.is_on_site else vx.COUNTED if kind.is_far and kind.coupling else vx.BOND
        self._of_class(self.tables.role, klass)[..., vx.STAY] = role
        if kind.is_on_site:
            self._add_potential(klass, weights.diagonal.diagonal())
        elif occurs:
            repulsion = np.diff(np.diff(weights.energy), axis=0).mean() if kind.table else weights.coupling
            self._add_exits(klass, frozen, weights.energy.shape, _ONWARD if repulsion < weights.hopping else _TURNING)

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
            here, own = cut(legs), weight(legs)
            self.tables.weight[here], self.tables.accept[here] = eta * own, 2**32
            for leg, change in itertools.product(range(2), (-1, 1)):
                if not 0 <= legs[leg] + change <= len(raising):
                    continue
                stopped = [state + change * (side == leg) for side, state in enumerate(legs)]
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
                    after, passes = types[state + change], min(weights[state], weights[state + change])
                    on, back = _outcome(after, after, _head(up, change)), _outcome(here, here, _head(not up, -change))
                    self.exits[here, _head(up, change)] = _alias_row([(passes, on), (weights[state] - passes, back)])

    def _add_ends_of_time(self, first: int, states: int) -> None:
        for state, up, change in itertools.product(range(states), (False, True), (-1, 1)):
            if not 0 <= state + change < states:
                continue
            seam, after = (vertex_type(self.d, first + vx.SEAM, 0, s, s, vx.STAY) for s in (state, state + change))
            wall = vertex_type(self.d, first + vx.WALL, 0, state, state, vx.STAY)
            head, self.tables.tally[seam] = _head(up, change), state << vx.SEAM_TALLY_SHIFT
            self.exits[seam, head] = _alias_row([(1.0, _outcome(after, after, head, vx.CROSSES))])
            self.exits[wall, head] = _alias_row([(1.0, _outcome(wall, wall, _head(not up, -change)))])

    def _add_bond(self, klass: int, frozen: int, kind: BondKind, weights: Weights) -> None:
        d, tables, (hopping, _, energy, diagonal) = self.d, self.tables, weights
        pairs = pair_table(
            self.site_types, kind, weights, self.fields if frozen == vx.FREE and not kind.is_far else None
        )
        for end, own, other, move in itertools.product(range(2), range(d), range(d), _CHANGE):
            here = vertex_type(d, klass, end, own, other, move)
            tables.mirror[here] = vertex_type(d, klass, 1 - end, other, own, _MOVE[-_CHANGE[move]])
            ours, theirs = (own, own + _CHANGE[move]), (other, other - _CHANGE[move])
            if min(*ours, *theirs) < 0 or max(ours) >= energy.shape[end] or max(theirs) >= energy.shape[1 - end]:
                continue
            if move == vx.STAY:
                states = (other, own) if end else (own, other)
                tables.energy[here], tables.weight[here] = energy[states], diagonal[states]
                tables.pairs[here] = pairs[states]
                tables.accept[here] = round(2**32 * tables.weight[here] / (diagonal.max() or 1.0))
            else:
                elements = tables.raising[[kind.site_types[end], kind.site_types[1 - end]], [min(ours), min(theirs)]]
                tables.tally[here], tables.weight[here] = 1, hopping * elements.prod()

    def _add_exits(self, klass: int, frozen: int, states: tuple[int, ...], order: Legs) -> None:
        d, tables = self.d, self.tables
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
        d, tables = self.d, self.tables
        own_frozen, other_frozen = bool(frozen & (1 << end)), bool(frozen & (2 >> end))
        exits = (entry,) if own_frozen else (0, 1) if other_frozen else tuple(leg ^ 2 * end for leg in order)
        weights, outcomes = [], []
        for leg in exits:
            carried = -change if leg % 2 == entry % 2 else change
            new = list(legs)
            new[entry] += change
            new[leg] += carried
            if all(0 <= state < d for state in new) and abs(new[1] - new[0]) <= 1:
                after = vertex_type(d, klass, end, new[0], new[2], _MOVE[new[1] - new[0]])
                flags = vx.CROSSES if leg >= 2 else 0
                weights.append(float(tables.weight[after]))
                outcomes.append(_outcome(after, int(tables.mirror[after]), _head(leg % 2 == 1, carried), flags))
            else:
                weights.append(0.0)
                outcomes.append(0)
        here = vertex_type(d, klass, end, legs[0], legs[2], _MOVE[legs[1] - legs[0]])
        row = flows(*weights)[exits.index(entry)]
        choices = [(flow, outcome) for flow, outcome, w in zip(row, outcomes, weights, strict=True) if w > 0]
        if not sum(row) > 0:  # a weight lost in the rounding of the others: such a vertex never occurs
            choices = [(1.0, outcomes[exits.index(entry)])]
        self.exits[here, _head(entry == 0, change)] = _alias_row(choices)


def largest_weights(tables: Tables, highest: int = -1) -> Reals:
    """The largest weight of a diagonal vertex of each class, among the states up to `highest`."""
    d = tables.states
    diagonal = tables.weight.reshape(-1, 2, d, d, vx.MOVES)[..., : highest % d + 1, : highest % d + 1, vx.STAY]
    return np.asarray(diagonal.max(axis=(1, 2, 3)))


def accepting_up_to(tables: Tables, highest: int) -> Tables:
    """For candidates that come at the rates of `largest_weights` with that state."""
    largest = np.repeat(largest_weights(tables, highest), len(tables.weight) // len(largest_weights(tables)))
    shares = np.divide(tables.weight, largest, out=np.zeros_like(largest), where=largest > 0)
    return tables._replace(accept=np.rint(2**32 * np.minimum(shares, 1.0)).astype(np.int64))


def build_tables(hamiltonian: Hamiltonian, splits: Splits = None, walls: bool = True) -> Tables:
    """With many states, the exits take seconds. So they leave out `walls` and open edges that do not occur."""
    tables = _Builder(hamiltonian, splits, walls).tables
    return with_exits(tables, tables.exits)
