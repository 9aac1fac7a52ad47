"""The general sampler against exact diagonalisation, whole and divided."""

import dataclasses

import numpy as np
import pytest

import pmwa_dask
from pmwa_dask import InputError
from pmwa_dask._domains.system import System
from pmwa_dask._sweep.lane import sweep_lane
from pmwa_dask._updates.general import General
from pmwa_dask._worldlines.kernels.events import unpack
from pmwa_dask._worldlines.kernels.vertices import STAY
from tests.any_terms import BIQUADRATIC, CLOCKS, MODELS, XYZ, product
from tests.exactness import Biased, assert_exact, assert_run_is_exact, assert_same_means, estimates_of
from tests.support import (
    assert_same_series,
    cases,
    domains_of,
    make_job,
    run_here,
    sample,
    system_with,
    workers_in_threads,
)

COPIES = 32
IN_SPACE = "open walls", "walls in space"
RESPONSES = ("compressibility", "susceptibility", "specific_heat", "staggered_susceptibility", "order_susceptibility")
LAYOUTS = {
    "whole": {"eta": 0.0},
    "source": {"eta": 0.5},
    "open walls": {"eta": 0.0, "boundary": "open", "tiles": [2, 1]},
    "walls in space": {"eta": 1.0, "domains": [2, 1]},
    "walls in time": {"eta": 1.0, "tiles": [1, 2]},
}


def chain(model, sites, **keys):
    return make_job("chain", [sites], **{"beta": 1.5, "sweeps": 10_000, "thermalization": 300} | keys, model=model)


def assert_means_exact(job):
    """On many copies of the lattice at once."""
    assert isinstance(job._update, General)
    names = ["energy", "density", "kinks", *(["order_parameter"] if job._hamiltonian.eta else [])]
    assert_exact(job, system_with(job, COPIES), loops=2.0, names=names)


def assert_responses_exact(job):
    assert isinstance(job._update, General)
    assert_run_is_exact(job, RESPONSES)


def sites_for(name, layout):
    """Tiles must be more than twice as wide as the terms reach."""
    sites = MODELS[name][1]
    return {"blockade": 10, "three sites": 10}.get(name, 6) if layout in IN_SPACE else sites


QUICK = [*((name, "whole") for name in MODELS if name != "three sites"), ("any matrix", "source")]
QUICK += [("xyz", "walls in time"), ("blockade", "walls in space")]
NOT_POSSIBLE = [
    *(("singlets in a field", layout) for layout in IN_SPACE),
    *(("pairs with a phase", layout) for layout, keys in LAYOUTS.items() if keys["eta"]),
    *(("pair creation", layout) for layout in IN_SPACE),
]


@cases(
    ("name", "layout"),
    quick=QUICK,
    slow=[(name, layout) for name in MODELS for layout in LAYOUTS if (name, layout) not in QUICK + NOT_POSSIBLE],
)
def test_each_form_of_term_is_exact(name, layout):
    assert_means_exact(chain(MODELS[name][0], sites_for(name, layout), **LAYOUTS[layout]))


@cases(
    ("name", "layout"),
    quick=[("xyz", "source")],
    slow=[("xyz", "open walls"), ("blockade", "whole"), ("any matrix", "walls in time"), ("pair creation", "whole")],
)
def test_the_responses_are_exact(name, layout):
    assert_responses_exact(chain(MODELS[name][0], sites_for(name, layout), **LAYOUTS[layout]))


PLAQUETTE = XYZ | {"terms": [{"coupling": -0.2, "operators": [["Z", [x, y]] for x in range(2) for y in range(2)]}]}


def test_a_plaquette_term_is_exact_in_a_plane():
    assert_means_exact(make_job(size=[3, 3], beta=1.0, eta=0.0, model=PLAQUETTE))


@cases("keys", quick=[{"eta": 1.0}], slow=[{"eta": 0.0, "boundary": "open"}])
def test_the_corners_of_tiles_change_no_mean(keys):
    jobs = (make_job(size=[10, 10], model=PLAQUETTE | {"h": 1.0}, tiles=[n, n, 1], **keys) for n in (1, 2))
    whole, divided = (estimates_of(sample(system_with(job), 4500, 300, loops=1.0)) for job in jobs)
    names = "energy", "density", "kinks"
    assert_same_means({name: divided[name] for name in names}, {name: whole[name] for name in names}, cap=0.01)


@cases("keys", quick=[{}], slow=[{"total_sz": 1}])
def test_the_stiffness_counts_what_every_term_moves(keys):
    job = chain(BIQUADRATIC, 4, eta=0.0, **keys)
    assert_run_is_exact(job, ["stiffness", "energy" if keys else "susceptibility"])


@pytest.mark.slow
def test_a_periodic_lattice_is_exact_at_zero_winding():
    model = {"kind": "bosons", "t": 0.7, "mu": 0.3, "terms": [product(-0.6, "b+ n b", conjugate=True)]}
    assert_means_exact(chain(model, 8, eta=0.0, winding="zero"))


@cases(
    "disorder",
    quick=[{"dilution": 0.25, "bond_disorder": 0.8, "disorder": 1.0}],
    slow=[{"Jx": 0.0, "Jy": 0.0, "hx": 0.8, "bond_disorder": 3.0, "terms": [product(0.3, "Z Z Z")]}],
)
def test_vacancies_and_random_factors_are_those_of_exact_diagonalisation(disorder):
    assert_run_is_exact(chain(XYZ | disorder | {"disorder_seed": 4}, 8, eta=0.0), ["energy", "magnetization"])


@pytest.mark.slow
def test_the_ring_of_eight_has_its_published_values():
    job = chain(XYZ | {"hx": 0.2}, 8, beta=2.0, eta=0.0)
    assert_run_is_exact(job, exact={"energy": -0.26676785, "magnetization": 0.06130413})


def test_what_is_refused_as_out_of_reach_would_be_wrong():
    """No single head can make both clocks go once round within beta."""
    job = chain(CLOCKS, 2, boundary="open", beta=4.0, eta=0.0)
    with pytest.raises(InputError, match="term 1: no update is known to reach"):
        run_here(job)
    with pytest.raises(Biased, match="energy is"):
        assert_means_exact(job)


def test_a_source_brings_those_states_within_reach():
    assert_means_exact(chain(CLOCKS, 2, boundary="open", beta=4.0, eta=0.3))


def test_the_vertices_of_a_site_keep_ticks_of_their_own_where_ticks_are_few():
    """A vertex that shared its tick and a site with another could take that one's events for its own."""
    model = XYZ | {"hx": 1.0, "terms": [{"coupling": -0.5, "sites": [[0, 0], [1, 1]], "matrix": np.ones((4, 4))}]}
    system = System.of(make_job(size=[8, 8], tiles=[2, 2, 1], beta=4.0, eta=0.0, model=model)._simulation)
    system = dataclasses.replace(system, layout=dataclasses.replace(system.layout, extent=(8, 8, 1, 2**12)))
    domains = domains_of(system, 1.0)
    sweep_lane(domains, 400)  # which raises an error if a vertex has no weight
    markers = [np.count_nonzero(unpack(tile.events).move == STAY) for tile in domains[0, 0].tiles]
    assert min(markers) > 40


def test_the_bits_are_the_same_on_workers_and_across_a_restart(tmp_path):
    job = make_job(domains=[2, 1, 2], tiles=[1, 2, 1], eta=0.0, model=XYZ | {"hx": 0.5})
    whole = run_here(job)
    with workers_in_threads(2) as client:
        pmwa_dask.run(job.replace({"run.sweeps": 15}), tmp_path / "run.zarr", client=client, progress=False)
    assert_same_series(run_here(job, tmp_path / "run.zarr"), whole)


def test_a_larger_lattice_starts_from_copies_unless_its_terms_lack_their_vertices(tmp_path):
    job = chain(XYZ, 8, beta=20.0, eta=0.0, sweeps=50)
    small = run_here(job, tmp_path / "small.zarr")
    again = {"lattice.size": [32], "run.start_from": tmp_path / "small.zarr", "run.thermalization": 0, "run.sweeps": 1}
    first = run_here(job.replace(again)).series()["kinks"].item()
    assert first == pytest.approx(4 * small["kinks"].mean, rel=0.4)
    with pytest.raises(InputError, match="terms that differ here"):
        run_here(job.replace(again | {"model.Jy": 1.0}))


def test_a_term_without_a_mirror_gives_an_open_chain_a_mean_staggered_order():
    """Its susceptibility must leave that mean out."""
    model = {"kind": "xxz", "Jxy": -0.5, "terms": [product(1.0, "Z I I I")]}
    assert_run_is_exact(chain(model, 4, boundary="open", eta=0.0), ["staggered_susceptibility"])


def test_observables_that_lose_their_meaning_are_left_out():
    job = chain(XYZ, 4, eta=0.0, sweeps=10)
    names = list(run_here(job))
    assert names == list(pmwa_dask.exact(job))
    assert {"energy", "susceptibility"} <= set(names)
    assert not {"stiffness", "order_parameter", "order_susceptibility", "vertices"} & set(names)
