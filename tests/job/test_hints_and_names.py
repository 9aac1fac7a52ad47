"""No hint leads to another model, no correlator hides a column, and no scale overflows."""

import pytest

import pmwa_dask
from pmwa_dask import InputError
from pmwa_dask._job.checks.columns import is_column
from tests.support import invoke, make_job, write_job

SPINS = make_job("chain", [4], model={"kind": "xxz", "Jxy": 1.0})
BOSONS = make_job("chain", [4])


def hint_for(job, path, value=1):
    with pytest.raises(InputError) as refusal:
        job.replace({path: value})
    return str(refusal.value).partition("; ")[2]


def test_the_source_of_spins_is_a_field_of_twice_its_size():
    lone = make_job("chain", [1], model={"kind": "xxz", "Jxy": 0}, eta=0.5, beta=100)
    assert pmwa_dask.exact(lone)["energy_with_source"].mean == pytest.approx(-2 * 0.5 * 0.5)


@pytest.mark.parametrize(
    ("job", "path", "hint"),
    [
        (SPINS, "model.J_rung", "list lattice.bonds"),
        (SPINS, "model.J2", "list lattice.bonds"),
        (BOSONS, "model.t_perp", "list lattice.bonds"),
        (SPINS, "model.Delta", "Jz as Delta times Jxy"),
        (SPINS, "model.Jx", "remove Jxy"),
        (SPINS, "model.term", "[[model.terms]]"),
        (BOSONS, "model.range", "tail_range"),
        (BOSONS, "lattice.D", "sets the dimension"),
        (BOSONS, "lattice.N", "cells along every axis"),
        (BOSONS, "measure.density", "every run measures it"),
        (SPINS, "model.hstaggered", "did you mean `h_staggered`"),
        (BOSONS, "run.thermalisation", "did you mean `thermalization`"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_key_of_another_program_gets_a_hint_that_helps(job, path, hint):
    assert hint in hint_for(job, path)


@pytest.mark.parametrize("path", ["model.g", "model.Delta", "model.U_power", "model.U_disorder", "run.zeta"])
def test_a_key_that_may_be_another_quantity_gets_only_the_list(path):
    assert (hint := hint_for(BOSONS, path)).startswith("the known ones are")
    assert "Jxy" not in hint


def test_a_bond_does_not_take_a_symbol_for_a_misspelling():
    assert "did you mean" not in hint_for(SPINS, "lattice.bonds", [{"offset": [1], "Jw": 1}])


def test_every_column_is_a_name_that_no_correlator_may_take():
    sites, bonds = [{"h": [0.1, 0.2]}, {}], [{"from": 0, "to": 1, "J": [1, 2]}]
    model = {"kind": "xxz", "J": 1, "magnetization": 0.1, "disorder": 1, "disorder_seed": [1, 2]}
    results = pmwa_dask.exact(make_job("custom", [1], model=model, sites=sites, bonds=bonds))
    columns = {name for each in (results, results.averaged()) for name in each.to_xarray().variables}
    assert columns > {"L", "samples", "target_magnetization", "bond1_J", "site0_h", "magnetization_1_error"}
    assert [name for name in columns | {*results.to_xarray().dims} if not is_column(name)] == []


@pytest.mark.parametrize("name", ["L", "V", "winding", "Correlation_Length", "density_0", "bulk_stiffness", "g_tau"])
def test_a_correlator_with_the_name_of_a_column_is_refused(name):
    with pytest.raises(InputError, match=f"measure.correlators: {name}: results may have a column"):
        BOSONS.replace({"measure.correlators": {name: [["n", [0], 0]]}})


@pytest.mark.parametrize("key", ["beta", "temperature", "eta", "target_error"])
@pytest.mark.parametrize("value", ["1e-300", "1e300"])
def test_a_scale_that_would_overflow_is_refused(key, value, tmp_path):
    path = write_job(tmp_path / "job.toml", BOSONS)
    refusal = invoke("run", path, "-o", tmp_path / "out", "--set", f"run.{key}={value}", status=2).stderr
    assert f"run.{key}: must be" in refusal
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("unit", [6e-10, 1e25])
def test_a_tail_does_not_depend_on_the_unit_of_length(unit):
    job = make_job("custom", [6], t=0, V_power=3, tail_range=2)
    (plain,), (scaled,) = (pmwa_dask.exact(job.replace({"lattice.vectors": [[each]]})).points for each in (1, unit))
    assert scaled.observables["energy"].mean == pytest.approx(plain.observables["energy"].mean)
    assert scaled.left_out == pytest.approx(plain.left_out)
