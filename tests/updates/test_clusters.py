"""`clusters` against exact diagonalisation on an undivided lattice, and the choice that "auto" makes."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pmwa_dask
from pmwa_dask import InputError
from pmwa_dask._domains.tile import NO_EVENTS
from pmwa_dask._observables.flips import OF_FLIPS
from pmwa_dask._planning.plan import make_plan
from pmwa_dask._statistics.estimate import mean_and_error
from pmwa_dask._sweep.lane import sweep_lane
from pmwa_dask._sweep.totals import total_sums
from pmwa_dask._updates.clusters import graph_rates, graph_sets
from pmwa_dask._updates.clusters.graph_sets import graphs_of
from pmwa_dask._updates.clusters.kernels.placing import keep_candidates
from pmwa_dask._worldlines.kernels.events import NEVER, pack
from tests.exactness import (
    Biased,
    assert_caught,
    assert_exact,
    assert_run_is_exact,
    exact_results,
)
from tests.materials.cases import DIMERS, ring, xxz
from tests.support import (
    assert_same_series,
    cases,
    domains_of,
    make_job,
    run_here,
    stored_point,
    swept,
    system_with,
)

CHAIN = {"kind": "chain", "size": [6], "beta": 1.0}
HEISENBERG = {"model": xxz(Jxy=1.0, Jz=1.0), "size": [4, 2], "beta": 1.0}
MODELS = {
    "heisenberg": HEISENBERG,
    "ferromagnet": CHAIN | {"model": xxz(Jxy=-1.0, Jz=-1.0), "size": [5], "beta": 2.0},
    "easy-plane": {"model": xxz(Jxy=-1.0, Jz=0.3), "size": [3, 3], "beta": 1.0},
    "easy-axis": HEISENBERG | {"model": xxz(Jxy=1.0, Jz=2.0), "beta": 0.7},
    "easy-axis-ferromagnet": CHAIN | {"model": xxz(Jxy=1.0, Jz=-1.6), "beta": 1.5},
    "ising": HEISENBERG | {"model": xxz(Jxy=0.0, Jz=-1.0)},
    "bosons": {"size": [4, 2], "V": 1.0, "mu": 2.0, "beta": 0.7},
    "triangles": {"kind": "triangular", "size": [3, 3], "t": 0.5, "V": 1.0, "mu": 3.0, "beta": 0.8},
    "spin-1": CHAIN | {"model": xxz(spin=1, Jxy=0.6, Jz=0.8), "size": [5], "boundary": "open"},
    "spin-3/2": CHAIN | {"model": xxz(spin=1.5, Jxy=0.5, Jz=0.2), "size": [4]},
    "dimers": {"model": xxz(Jxy=1.0, Jz=1.0), **DIMERS, "size": [3], "beta": 4.0},
    "second-neighbours": {"model": xxz(Jxy=-0.8, Jz=0.9), **ring((1, {}), (2, {"Jxy": -0.4, "Jz": -0.6}))}
    | {"size": [10], "boundary": "open", "beta": 1.0},
}


def job_of(case, eta, **keys):
    return make_job(**MODELS[case] | {"update": "clusters", "eta": eta} | keys)


@cases(
    "case, eta",
    quick=[
        ("heisenberg", 0.0),
        ("heisenberg", 0.5),
        ("ferromagnet", 0.0),
        ("easy-plane", 0.5),
        ("easy-axis", 0.0),
        ("easy-axis-ferromagnet", 0.5),
        ("ising", 0.0),
        ("bosons", 0.5),
        ("triangles", 0.0),
        ("spin-1", 0.5),
        ("spin-3/2", 0.0),
        ("dimers", 0.0),
        ("second-neighbours", 0.5),
    ],
    slow=[
        ("ferromagnet", 0.5),
        ("easy-axis", 0.5),
        ("easy-axis-ferromagnet", 0.0),
        ("bosons", 0.0),
        ("triangles", 0.5),
        ("spin-1", 0.0),
        ("spin-3/2", 0.5),
        ("dimers", 0.5),
        ("second-neighbours", 0.0),
    ],
)
def test_averages_are_exact(case, eta):
    job = job_of(case, eta)
    assert_exact(job, system_with(job, 32))


@cases(
    "case, eta",
    quick=[("heisenberg", 0.0), ("ising", 0.5)],
    slow=[("easy-plane", 0.0), ("triangles", 0.0), ("bosons", 0.5), ("spin-1", 0.0), ("spin-3/2", 0.5)],
)
def test_every_observable_is_exact(case, eta):
    """The mean over all flips leaves the density no noise."""
    job = job_of(case, eta, sweeps=10_000, thermalization=200)
    density, value = ("density", 0.5) if job.model.kind == "bosons" else ("magnetization", 0.0)
    results = assert_run_is_exact(job, set(exact_results(job)) - {density})
    assert (results[density].mean, results[density].error, results[density].converged) == (value, 0.0, True)


def test_a_rate_of_graphs_that_is_wrong_by_five_percent_is_caught(monkeypatch):
    def built(*arguments):
        found = graph_rates.build_graph_tables(*arguments)
        return found._replace(largest=1.05 * found.largest)

    monkeypatch.setattr(graph_sets, "build_graph_tables", built)
    job = job_of("heisenberg", 0.0)
    assert_caught(job, system_with(job, 32), "kinks")


def test_horizontal_graphs_alone_would_miss_half_of_the_configurations_on_triangles(monkeypatch):
    monkeypatch.setattr(graph_rates, "is_frustrated", lambda lattice: False)
    job = job_of("triangles", 0.0)
    with pytest.raises(Biased):
        assert_exact(job, system_with(job, 32))


@given(st.integers(0, 40), st.integers(-200, 200), st.sampled_from([0.0, graph_rates.LEAST_SHARE]))
def test_the_rates_of_graphs_make_up_the_weights(hopping, coupling, least):
    horizontal, cross, opposite, equal = rates = graph_rates.rates_of(hopping / 10, coupling / 10, least)
    assert min(rates) >= 0
    assert min(horizontal, cross) >= least * hopping / 10 - 1e-12
    assert (horizontal + cross, horizontal + opposite - cross - equal) == pytest.approx(
        (hopping / 10, coupling / 20), abs=1e-12
    )
    assert opposite * equal == 0


@pytest.mark.parametrize(("case", "eta"), [("heisenberg", 0.0), ("easy-axis", 0.0), ("spin-1", 0.5)])
def test_the_heads_that_measure_a_green_function_leave_the_chain_alone(case, eta):
    job = job_of(case, eta)
    plain, probed = run_here(job).series(), run_here(job.replace({"measure.arrays": ["green_function"]})).series()
    assert plain["energy"].std() > 0
    assert plain.equals(probed)


def test_averaging_over_flips_shrinks_the_errors():
    job = make_job(model=xxz(Jxy=1.0, Jz=1.0), size=[6, 6], eta=0, update="clusters")
    system = system_with(job)
    system = dataclasses.replace(system, update=dataclasses.replace(system.update, measurements=(1, 1)))
    series = swept(system, domains_of(system), 6000)
    improved, plain = (
        mean_and_error(s[:, 100:]) for s in (series["staggered_variance"], series["staggered_order"] ** 2)
    )
    assert abs(improved[0] - plain[0]) < 4 * plain[1]
    assert improved[1] < 0.85 * plain[1]


REFUSED = {
    "h = 0": {"model": xxz(Jxy=1.0, Jz=1.0, h=0.1)},
    "mu = z V / 2": {"V": 1.0, "mu": 2.0, "boundary": "open"},
    "anisotropy D": {"model": xxz(spin=1, Jxy=1.0, Jz=1.0, D=0.2)},
    "staggered field": {"model": xxz(Jxy=1.0, Jz=1.0, h_staggered=0.2)},
    "disorder": {"V": 0.0, "mu": 0.0, "disorder": 0.1, "disorder_seed": 1},
    "not spins": {"V": 0.0, "mu": 0.0, "nmax": 2},
}


@pytest.mark.parametrize("reason", REFUSED)
def test_what_it_cannot_run_is_refused_with_the_reason_and_auto_takes_strings(reason):
    with pytest.raises(InputError, match=f"run.update: .*{reason}"):
        make_plan(make_job(**REFUSED[reason], update="clusters"), 1)
    assert make_plan(make_job(**REFUSED[reason], update="auto"), 1).job.run.update == "strings"


@pytest.mark.parametrize(
    ("case", "eta", "arrays", "update"),
    [
        ("heisenberg", 0.0, ["magnetization_map"], "clusters"),
        ("heisenberg", 0.0, ["green_function"], "strings"),
        ("heisenberg", 0.2, ["green_function"], "clusters"),
        ("ising", 0.7, [], "clusters"),
        ("bosons", 0.0, [], "clusters"),
        ("triangles", 0.0, [], "strings"),
    ],
)
def test_the_choice_of_auto(case, eta, arrays, update):
    assert make_plan(job_of(case, eta, update="auto", measure={"arrays": arrays}), 1).job.run.update == update


def test_auto_is_the_default_and_a_store_keeps_its_own_update(tmp_path):
    named = job_of("heisenberg", 0.2, update="strings")
    sections = named.to_dict()
    del sections["run"]["update"]
    assert make_plan(pmwa_dask.Job(sections), 1).job.run.update == "clusters"
    run_here(named.replace({"run.sweeps": 10}), tmp_path)
    assert_same_series(run_here(sections, tmp_path), run_here(named))
    assert stored_point(tmp_path).job.run.update == "strings"
    with pytest.raises(InputError, match=r"run\.update is strings there and clusters here"):
        run_here(named.replace({"run.update": "clusters"}), tmp_path)


def test_the_points_of_a_scan_each_get_their_own_update_and_the_same_series(tmp_path):
    results = run_here(job_of("heisenberg", 0.2, update="auto", h=[0.0, 0.3]), tmp_path)
    assert [point.parameters["run"]["update"] for point in results.points] == ["clusters", "strings"]
    series = pmwa_dask.open_results(tmp_path).series()
    assert {"plain_energy", "stage_mean", "control_kinks"} <= set(series)
    assert all(np.isfinite(series[name]).all() for name in series if name not in OF_FLIPS)
    assert all(np.isfinite(series[name][0]).all() and np.isnan(series[name][1]).all() for name in OF_FLIPS)


def test_a_candidate_at_the_last_tick_of_beta_is_placed_like_any_other():
    """One in 2^36 comes there, so every long run has some."""
    (tile,) = domains_of(system_with(job_of("heisenberg", 0.0)))[0, 0].tiles
    places = graphs_of(tile.view).graph_set.places
    slot = int(np.flatnonzero(places["stays"])[0])
    state = np.zeros(tile.view.sites, np.uint8)
    state[places["a"][slot]] = 1
    vertices = np.array([candidate := pack(2**36 - 1, slot, 0), NEVER])
    assert (keep_candidates(vertices, 1, state, NO_EVENTS, places), vertices[0]) == (1, candidate)


@pytest.mark.parametrize("keys", [{}, {"tiles": [2, 1, 2]}], ids=["whole", "divided"])
@pytest.mark.parametrize("couplings", [(1, 1, 0.0), (1, 0.3, 0.0), (0, 1, 0.7)], ids=["Heisenberg", "XXZ", "Ising"])
def test_the_shares_with_their_flips_add_up_to_the_state_after_the_pass(couplings, keys):
    hopping, coupling, eta = couplings
    model = {"kind": "xxz", "Jxy": hopping, "Jz": coupling}
    system = system_with(make_job(size=[6, 4], model=model, beta=3.0, eta=eta, update="clusters", **keys))
    (sums,) = total_sums(system, sweep_lane(domains_of(system), 30))
    last, half_filled = system.measurements.total - 1, system.volume / 2
    for name, offset in ("particles", half_filled), ("staggered", 0), ("hops", 0):
        after = sums[f"{name}_by_measurement"][:, last] + sums[f"{name}_flipped"][:, last] + offset
        np.testing.assert_allclose(after, sums[name], atol=1e-9)
    assert np.ptp(sums["staggered"]) > 1
