"""Runs of soft-core bosons, spins, lattices and potentials against exact values."""

import pytest

from tests.exactness import (
    RESPONSES,
    assert_exact,
    assert_run_is_exact,
    assert_same_means,
    reported,
)
from tests.materials.cases import CASES, HOT
from tests.support import (
    REFERENCE,
    UPDATES,
    grouped,
    make_job,
    reference_job,
    run_here,
    slow_cases,
    system_with,
)


@slow_cases(
    "second-neighbours-divided-strings",
    "dimers-divided-strings",
    "second-neighbours-divided-scatter",
    "honeycomb-whole-strings",
    "spin-3/2-divided-scatter",
)
@slow_cases(
    "soft-core-whole-scatter",
    "soft-core-divided-strings",
    "soft-core-divided-scatter",
    "spin-3/2-whole-scatter",
    "honeycomb-whole-scatter",
    "honeycomb-divided-strings",
    "honeycomb-divided-scatter",
    "kagome-whole-strings",
    "kagome-whole-scatter",
    "kagome-divided-strings",
    "kagome-divided-scatter",
    "dimers-whole-strings",
    "dimers-whole-scatter",
    "dimers-divided-scatter",
    "second-neighbours-whole-strings",
    "second-neighbours-whole-scatter",
    "negative-hopping-whole-scatter",
    "negative-hopping-divided-strings",
    "negative-hopping-divided-scatter",
    "trap-divided-strings",
    "trap-divided-scatter",
    "disorder-whole-scatter",
    "disorder-divided-strings",
    "disorder-divided-scatter",
)
@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize("divided", [False, True], ids=["whole", "divided"])
@pytest.mark.parametrize("case", grouped(CASES, lambda case: case))
def test_averages_are_exact(case, divided, update):
    keys, domains = CASES[case]
    job = make_job(**keys, update=update, **{"domains": domains} if divided else {})
    if (case, divided, update) == ("disorder", True, "strings"):  # these walls rarely set both ends of a bond free
        assert_exact(job, system_with(job, 256), 4000, loops=0.5)
    else:
        assert_exact(job, system_with(job, 128 if divided else 32), loops=0.5)


@slow_cases("second-neighbours", "kagome")
@pytest.mark.parametrize("case", CASES)
def test_averages_are_exact_without_a_source(case):
    job = make_job(**CASES[case][0] | {"eta": 0})
    assert_exact(job, system_with(job, 64), loops=3.0)


@slow_cases("soft-core-strings", "heisenberg-scatter", "heisenberg-strings")
@pytest.mark.parametrize(
    ("name", "update"),
    [("soft-core", "strings"), ("heisenberg", "strings"), ("spin-one", "strings"), ("heisenberg", "scatter")],
)
def test_runs_match_the_independent_reference(name, update):
    """These points are too cold for a specific heat that stands clear of its noise."""
    exact = REFERENCE[name]["exact"]
    job = reference_job(name, update=update, sweeps=20_000, thermalization=500)
    assert_run_is_exact(job, set(exact) - {"specific_heat"}, exact)


@slow_cases("honeycomb", "divided")
@pytest.mark.parametrize(
    ("case", "keys"),
    [
        pytest.param("spin-3/2", {"eta": 0}, id="spin-3/2"),
        pytest.param("soft-core", {"eta": 0}, id="soft-core"),
        pytest.param("honeycomb", {"eta": 0, "beta": 3.0}, id="honeycomb"),
        pytest.param("spin-3/2", {"size": [4], "eta": 0.4, "domains": [1, 2], "replicas": 3}, id="divided"),
    ],
)
def test_responses_are_exact(case, keys):
    job = make_job(**CASES[case][0] | keys, sweeps=10_000, thermalization=300)
    assert_run_is_exact(job, (*RESPONSES, "staggered_structure_factor", "binder_ratio"))


@slow_cases("honeycomb-scatter", "kagome-strings", "kagome-scatter")
@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize("kind", ["honeycomb", "kagome"])
def test_cells_with_several_sites_agree_across_walls_in_space(kind, update):
    """Lattices that can be diagonalised have no room for them."""
    keys = HOT | {"kind": kind, "size": [8, 7], "boundary": ["open", "periodic"], "trap": 0.1, "mu": 2.0}
    keys |= {"t": 0.8, "thermalization": 200}
    whole = run_here(make_job(**keys, sweeps=7000))
    divided = run_here(make_job(**keys, sweeps=9000, update=update, domains=[2, 2, 1]))
    names = ("energy", "order_parameter", "density", "kinks", "vertices")
    assert_same_means(reported(divided, names), reported(whole, names))
