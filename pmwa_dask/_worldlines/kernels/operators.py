"""Products of operators at probes, by the paper's supplement S-I.

Given the vertices and the states at their legs, the worms of different intervals are independent, and each
interval weighs <q| exp(I eta Q) |p>. So a time-ordered product is a product over intervals, of

    <q| exp(I_m eta Q) O_m ... O_1 exp(I_0 eta Q) |p> / <q| exp(I eta Q) |p>

for the m operators that lie on one. The paper gives m = 1.
"""

from typing import Final, NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Integers, Reals
from pmwa_dask._worldlines.kernels.intervals import transfer
from pmwa_dask._worldlines.kernels.jit import inner, kernel, no_alloc
from pmwa_dask._worldlines.kernels.probes import ABOVE, BELOW, STATE_BITS
from pmwa_dask._worldlines.kernels.source import Source, Sources

STATE: Final = (1 << STATE_BITS) - 1


class Intervals(NamedTuple):
    ends: Integers  # [probe time, site, side]
    ticks: Integers  # of each probe time
    period: int
    rate: float  # eta times the tick length
    operators: Reals  # [site type, operator, state after, state before]
    sources: Sources
    signs: Integers  # [operator, site]: the Marshall sign; 0 at a vacancy
    site_types: Integers  # by site of the cell
    states: Integers  # by site type


@inner
def _site(intervals: Intervals, site: int) -> tuple[Reals, Source, int]:
    """Its operators, its source and its number of states."""
    site_type = intervals.site_types[site % len(intervals.site_types)]
    raising, radius, powers, levels, modes = intervals.sources
    source = Source(raising[site_type], radius[site_type], powers[site_type], levels[site_type], modes[site_type])
    return intervals.operators[site_type], source, intervals.states[site_type]


@inner
def _height(intervals: Intervals, row: int, site: int) -> int:
    return int(intervals.ends[row, site, BELOW] >> STATE_BITS)


@inner
def _foot(intervals: Intervals, row: int, site: int) -> int:
    """The tick of the interval's lower end, which tells it from the site's other intervals."""
    return int((intervals.ticks[row] - _height(intervals, row, site)) % intervals.period)


@inner
def _share_interval(intervals: Intervals, row: int, other_row: int, site: int) -> bool:
    return _foot(intervals, row, site) == _foot(intervals, other_row, site)


@inner
def _evolve(vector: Reals, spare: Reals, source: Source, x: float) -> None:
    for after in range(len(vector)):
        spare[after] = 0.0
        for before in range(len(vector)):
            if vector[before] != 0.0:
                spare[after] += transfer(source, x, before, after) * vector[before]
    for state in range(len(vector)):
        vector[state] = spare[state]


@no_alloc
def _on_interval(intervals: Intervals, site: int, rows: Integers, operators: Integers, vectors: Reals) -> float:
    """The factor of one interval, for operators in the order in which they act. `vectors` is scratch."""
    first, last = intervals.ends[rows[0], site, BELOW], intervals.ends[rows[-1], site, ABOVE]
    matrices, source, d = _site(intervals, site)
    numerator = vectors[0, :d]
    denominator = vectors[1, :d]
    spare = vectors[2, :d]
    for state in range(len(denominator)):
        numerator[state] = denominator[state] = state == first & STATE
    reached = 0
    for index in range(len(rows) + 1):
        height = _height(intervals, rows[index], site) if index < len(rows) else reached + (last >> STATE_BITS)
        _evolve(numerator, spare, source, intervals.rate * (height - reached))
        _evolve(denominator, spare, source, intervals.rate * (height - reached))
        reached = height
        if index < len(rows):
            matrix = matrices[operators[index]]
            sign = intervals.signs[operators[index], site]
            for after in range(len(denominator)):
                spare[after] = 0.0
                for before in range(len(denominator)):
                    spare[after] += sign * matrix[after, before] * numerator[before]
            for state in range(len(denominator)):
                numerator[state] = spare[state]
    return float(numerator[last & STATE] / denominator[last & STATE])


@no_alloc
def _fill_singles(found: Reals, intervals: Intervals, early: Reals, late: Reals) -> None:
    ends = intervals.ends
    for row in range(ends.shape[0]):
        for site in range(ends.shape[1]):
            operators, source, d = _site(intervals, site)
            below = ends[row, site, BELOW]
            above = ends[row, site, ABOVE]
            denominator = 0.0
            for state in range(d):
                early[state] = transfer(source, intervals.rate * (below >> STATE_BITS), below & STATE, state)
                late[state] = transfer(source, intervals.rate * (above >> STATE_BITS), state, above & STATE)
                denominator += early[state] * late[state]
            for index in range(len(operators)):
                numerator = 0.0
                for after in range(d):
                    for before in range(max(after - 1, 0), min(after + 2, d)):
                        numerator += late[after] * operators[index, after, before] * early[before]
                found[index, row, site] = intervals.signs[index, site] * numerator / denominator


@kernel
def singles(intervals: Intervals) -> Reals:
    """[operator, probe time, site]: the factor of an operator that has its interval to itself."""
    _, count, d, _ = intervals.operators.shape
    found = np.empty((count, intervals.ends.shape[0], intervals.ends.shape[1]))
    _fill_singles(found, intervals, np.empty(d), np.empty(d))
    return found


@kernel
def mean_product(intervals: Intervals, alone: Reals, operators: Integers, rows: Integers, sites: Integers) -> float:
    """A product of factors, averaged over its placements: each row of `rows` with each row of `sites`.

    `alone` comes from `singles`. Of two factors at one time, the one on the right acts first.
    """
    count = len(operators)
    total = 0.0
    members, group_rows, group_operators = np.empty((3, count), np.int64)
    vectors = np.empty((3, intervals.operators.shape[-1]))
    for times in rows:
        for places in sites:
            product = 1.0
            taken = 0
            for first in range(count):
                if taken >> first & 1:
                    continue
                site = places[first]
                size = 1
                members[0] = first
                for other in range(first + 1, count):
                    if places[other] == site and _share_interval(intervals, times[other], times[first], site):
                        at = size
                        height = _height(intervals, times[other], site)
                        while at and _height(intervals, times[members[at - 1]], site) >= height:
                            members[at], at = members[at - 1], at - 1
                        members[at], size, taken = other, size + 1, taken | 1 << other
                if size == 1:
                    product *= alone[operators[first], times[first], site]
                    continue
                for at in range(size):
                    group_rows[at], group_operators[at] = times[members[at]], operators[members[at]]
                product *= _on_interval(intervals, site, group_rows[:size], group_operators[:size], vectors)
            total += product
    return total / (len(rows) * len(sites))
