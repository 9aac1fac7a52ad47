"""The controls from pairs against their definition, on single configurations."""

import dataclasses
import itertools

import numpy as np
import pytest
from scipy.integrate import quad

from pmwa_dask._model.disorder import site_pairs
from pmwa_dask._model.potential import site_potential
from pmwa_dask._sweep.lane import sweep_lane
from pmwa_dask._sweep.totals import total_sums
from pmwa_dask._worldlines.kernels.pairs import SHORTER
from pmwa_dask._worldlines.kernels.tables import LONGEST_ACTION
from tests.support import domains_of, make_job, system_with
from tests.worldlines import Worldlines

CUTOFF = 0.9


def by_definition(job, lines, shorter):
    system, model = lines.system, job.model
    a, b = np.transpose([pair[:2] for pair in site_pairs(system.hamiltonian)])
    potential = np.zeros(system.lattice.sites) if system.potential is None else site_potential(job._hamiltonian).ravel()
    longest = 1 / (shorter * (CUTOFF + np.abs(potential[a] - potential[b]).max() / LONGEST_ACTION))
    ticks = sorted({tick for changes in lines.changes.values() for tick in changes})

    def energy(n):
        return model.V * n[a] @ n[b] + n @ (potential - model.mu + model.U / 2 * (n - 1))

    def action(low, high, hop):
        edges = [tick for tick in ticks if low <= tick <= high]
        gains = [energy(n) - energy(n - hop) for n in map(lines.state_at, edges[:-1])]
        return system.tick_length * np.diff(edges) @ gains

    total, found = 0.0, 0
    for i, j in zip(a.tolist(), b.tolist(), strict=True):
        ours, hop = lines.changes[i], np.zeros(len(potential), int)
        for low, high in itertools.pairwise([0, *sorted({*ours, *lines.changes[j]}), lines.period]):
            n, length = lines.state_at(low), (high - low) * system.tick_length
            weight = model.t**2 * sum(n[x] * (n[y] + 1) * (n[y] < model.nmax) for x, y in ((i, j), (j, i)))
            room = quad(lambda x, span: (span - x) * (1 - x / longest) ** 6, 0, min(length, longest), args=length)[0]
            total -= weight * room
            if length < longest and {ours.get(low), ours.get(high)} == {(1, j), (-1, j)}:
                hop[[i, j]] = ours[low][0], -ours[low][0]
                total, found = total + np.exp(action(low, high, hop)) * (1 - length / longest) ** 6, found + 1
    assert found > 3
    return total


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"kind": "triangular", "t": 0.8, "V": -0.5, "mu": -1.5},
        {"boundary": "open", "nmax": 3, "U": 4.0, "V": 0.7, "disorder": 2.0, "disorder_seed": 1},
    ],
    ids=["superfluid", "attractive", "soft-and-disordered"],
)
def test_the_sums_are_those_of_the_definition(keys):
    job = make_job(size=[5, 4], beta=4.0, **keys)
    system = system_with(job, measurements=1)  # so that the sums are those of the last configuration
    pairs = system.tables.pairs.copy()
    pairs["cutoff"][pairs["cutoff"] > 0] = CUTOFF  # any will do
    domains = domains_of(dataclasses.replace(system, tables=system.tables._replace(pairs=pairs)))
    for _ in range(3):
        sums, lines = total_sums(system, sweep_lane(domains, 30))[0, -1], Worldlines(domains)
        assert sums["control_long_pairs"] == pytest.approx(by_definition(job, lines, 1.0), abs=1e-8)
        assert sums["control_short_pairs"] == pytest.approx(by_definition(job, lines, SHORTER), abs=1e-8)
