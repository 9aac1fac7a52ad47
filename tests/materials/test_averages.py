"""Runs of soft-core bosons, spins, lattices and potentials against exact values."""

import pytest

from tests.exactness import (
    RESPONSES,
    assert_exact,
    assert_run_is_exact,
    assert_same_chains,
)
from tests.materials.cases import CASES, HOT
from tests.support import (
    REFERENCE,
    cases,
    make_job,
    reference_job,
    slow_cases,
    system_with,
)


@cases(
    "case, divided, update",
    quick=[("soft-core", False, "strings"), ("negative-hopping", False, "strings"), ("trap", False, "scatter")],
    slow=[
        ("disorder", False, "strings"),
        ("spin-3/2", True, "strings"),
        ("spin-3/2", False, "scatter"),
        ("honeycomb", True, "strings"),
        ("honeycomb", False, "scatter"),
        ("dimers", True, "strings"),
        ("dimers", True, "scatter"),
        ("second-neighbours", True, "strings"),
        ("second-neighbours", True, "scatter"),
        ("negative-hopping", True, "scatter"),
        ("disorder", True, "scatter"),
    ],
)
def test_averages_are_exact(case, divided, update):
    keys, domains = CASES[case]
    job = make_job(**keys, update=update, **{"domains": domains} if divided else {})
    assert_exact(job, system_with(job, 128 if divided else 32), loops=0.5)


@slow_cases("second-neighbours", "kagome", "disorder")
@pytest.mark.parametrize("case", CASES)
def test_averages_are_exact_without_a_source(case):
    job = make_job(**CASES[case][0] | {"eta": 0})
    assert_exact(job, system_with(job, 64), loops=3.0)


@cases("name, update", quick=[("spin-one", "strings")], slow=[("soft-core", "strings"), ("heisenberg", "scatter")])
def test_runs_match_the_independent_reference(name, update):
    """These points are too cold for a specific heat that stands clear of its noise."""
    exact = REFERENCE[name]["exact"]
    job = reference_job(name, update=update, sweeps=20_000, thermalization=500)
    assert_run_is_exact(job, set(exact) - {"specific_heat"}, exact)


@slow_cases("soft-core", "honeycomb", "divided")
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


@cases("kind, update", quick=[("honeycomb", "strings")], slow=[("kagome", "strings"), ("kagome", "scatter")])
def test_cells_with_several_sites_agree_across_walls_in_space(kind, update):
    """Lattices that can be diagonalised have no room for them."""
    keys = HOT | {"kind": kind, "size": [8, 7], "boundary": ["open", "periodic"], "trap": 0.1, "mu": 2.0}
    whole = make_job(**keys | {"t": 1.4}, update="scatter")  # whose sweeps are the quickest
    divided = whole.replace({"run.update": update, "parallel.domains": [2, 2, 1]})
    assert_same_chains(system_with(divided, 4), system_with(whole, 4))
