"""The tables balance."""

import collections
import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmwa_dask._worldlines.kernels import vertices as vx
from pmwa_dask._worldlines.kernels.heads import draw_outcome
from pmwa_dask._worldlines.kernels.jit import kernel
from pmwa_dask._worldlines.on_the_fly import split_of
from pmwa_dask._worldlines.scattering import build_tables, flows
from tests.support import make_job

couplings = st.integers(-400, 400).map(lambda n: n / 40)


@given(st.lists(st.floats(0, 10), min_size=1, max_size=4))
def test_flows_are_symmetric_and_bounce_least(weights):
    matrix = np.array(flows(*weights))
    assert np.array_equal(matrix, matrix.T)
    assert matrix.min() >= 0
    assert matrix.sum(axis=1) == pytest.approx(weights, abs=1e-12)
    assert matrix.trace() == pytest.approx(max(0, 2 * max(weights) - sum(weights)), abs=1e-12)


def chances(tables, vertex_type, head):
    found = collections.Counter()
    for threshold, below, above, _ in tables.exits.reshape(-1, vx.HEADS, vx.COLUMNS)[vertex_type, head].tolist():
        share = max(threshold, 0) / 2**vx.THRESHOLD_BITS
        found[below] += share / vx.COLUMNS
        found[above] += (1 - share) / vx.COLUMNS
    return {outcome: chance for outcome, chance in found.items() if outcome and chance}


@given(
    couplings.map(abs),
    couplings,
    couplings,
    st.sampled_from(["square", "honeycomb", "triangular"]),
    st.sampled_from([1, 1, 2, 3]),
    st.booleans(),
)
def test_every_scattering_is_balanced_by_its_reverse(t, V, mu, kind, nmax, splits):
    job = make_job(kind, boundary="open", t=t, V=V, mu=mu, U=1.5, nmax=nmax, trap=1.0)
    tables = build_tables(dataclasses.replace(job._hamiltonian, eta=0.1), split_of(job._simulation) if splits else None)
    rows = 0
    for here in np.flatnonzero(tables.weight):
        for head in range(vx.HEADS):
            row = chances(tables, here, head)
            leg = int(tables.below[here]) + (0 if head & vx.UP else {0: 0, 1: 1, 2: -1}[here % vx.MOVES])
            assert sum(row.values()) == pytest.approx(int(leg != (nmax if head & vx.ADDS else 0)))
            rows += bool(row)
            for outcome, chance in row.items():
                after = outcome & vx.TYPE_MASK
                assert tables.weight[after] > 0
                if outcome & vx.STOPS:
                    starts, started = divmod(tables.start[after, head ^ (vx.UP | vx.ADDS)], 2**vx.CHANCE_SHIFT)
                    assert started == here
                    assert tables.weight[here] * chance == pytest.approx(
                        tables.weight[after] * starts / 2**32, rel=1e-9
                    )
                    continue
                assert (outcome >> vx.OTHER_TYPE_SHIFT) & vx.TYPE_MASK == tables.mirror[after]
                crosses = outcome & vx.CROSSES
                there, back = (int(tables.mirror[after]), int(tables.mirror[here])) if crosses else (after, int(here))
                reverse = back | int(tables.mirror[back]) << vx.OTHER_TYPE_SHIFT | (head ^ 3) << vx.HEAD_SHIFT | crosses
                reverse_chance = chances(tables, there, (outcome >> vx.HEAD_SHIFT) % vx.HEADS ^ 3).get(reverse, 0)
                assert tables.weight[here] * chance == pytest.approx(tables.weight[there] * reverse_chance, abs=1e-12)
    assert rows >= 8


@kernel
def drawn(tables, rows, words):
    return [draw_outcome(tables, row // vx.HEADS, row % vx.HEADS, words[n]) for n, row in enumerate(rows)]


@pytest.mark.parametrize("nmax", [1, 3])
def test_the_quick_lookup_gives_the_outcome_of_the_alias_tables(nmax):
    job = make_job(nmax=nmax, U=1.5, trap=0.1)
    tables, shift = build_tables(job._hamiltonian), 64 - vx.DIE_BITS
    rows = np.flatnonzero(tables.exits["above"].reshape(-1, vx.COLUMNS).any(axis=1))
    ways = tables.ways.reshape(-1, 2**vx.DIE_BITS)[rows]
    assert (ways < vx.WAYS).mean() > 0.9
    which, dice = np.nonzero(ways < vx.WAYS)
    rows, ways = rows[which], ways[which, dice]
    looked_up = tables.outcomes.reshape(-1, vx.WAYS)[rows, ways]

    for rest in (0, 2**shift - 1):
        outcomes = np.array(drawn(tables, rows, dice << shift | rest))
        np.testing.assert_array_equal(ways, outcomes >> vx.HEAD_SHIFT)
        np.testing.assert_array_equal(looked_up["own"], outcomes & vx.TYPE_MASK)
        np.testing.assert_array_equal(looked_up["other"], outcomes >> vx.OTHER_TYPE_SHIFT & vx.TYPE_MASK)
    np.testing.assert_array_equal(looked_up["gain"], tables.tally[looked_up["own"]] - tables.tally[rows // vx.HEADS])
