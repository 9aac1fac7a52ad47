"""The keys for sites that differ, disorder in the lattice, tails and tables: their scans, and their faults."""

import json

import pytest

import pmwa_dask
from pmwa_dask import InputError, Job
from pmwa_dask._fits.growth import Growth
from pmwa_dask._job.unused_keys import unused_keys
from pmwa_dask._planning.plan import make_plan
from tests.materials.cases import xxz
from tests.materials.materials import MATERIALS, bond, bosons, cell, material
from tests.support import invoke, make_job, write_job

PAIR = cell([{}, {}], bond(0, 1, 0), bond(1, 0, 1), size=[4])


@pytest.mark.parametrize("name", MATERIALS)
def test_a_job_survives_its_own_file(name, tmp_path):
    job = material(name)
    assert Job(write_job(tmp_path / "job.toml", job)) == Job(json.loads(json.dumps(job.to_dict()))) == job


def test_the_values_of_a_site_can_be_scanned():
    job = make_job(**PAIR | {"sites": [{}, {"MU": [0.5, 1.5], "nmax": [1, 2]}], "size": [2]})
    assert Job(job.to_dict()) == job
    assert [point.lattice.sites[1].own for point in job.points] == [
        (("mu", mu), ("nmax", nmax)) for mu in (0.5, 1.5) for nmax in (1, 2)
    ]
    assert len({point.run.seed for point in job.points}) == 4
    assert "site1_mu" in str(pmwa_dask.exact(job))


def test_built_in_cells_take_tables_for_their_sites():
    job = make_job("honeycomb", [2, 1], model=xxz(J=1.0, h=9.0), sites=[{}, {"spin": 1.5}], eta=0.0, beta=20.0)
    results = pmwa_dask.exact(job)
    assert [results[f"magnetization_{site}"].mean for site in range(2)] == pytest.approx([0.5, 1.5])


def test_auto_gives_a_cut_off_only_to_the_sites_that_have_none():
    job = make_job(**PAIR | {"sites": [{"nmax": 1, "mu": 50}, {}]}, nmax="auto", U=8.0, V=0.0)
    assert 2 < job.model.nmax < 12


def test_auto_allows_for_the_pull_of_a_fuller_site():
    pair = cell([{}, {"nmax": 8, "mu": 60}], bond(0, 1, 0, V=-3), size=[1])
    auto, high = (make_job(**pair, model=bosons(t=0, U=4, mu=-11, nmax=nmax), eta=0.0) for nmax in ("auto", 10))
    assert pmwa_dask.exact(auto)["density_0"].mean == pytest.approx(pmwa_dask.exact(high)["density_0"].mean)


def test_no_crossing_is_sought_in_the_spin_of_a_site():
    def text(**own):
        return repr(pmwa_dask.exact(make_job("chain", [[2], [4]], sites=[own], model=xxz(J=1.0, spin=1), eta=0.0)))

    assert "crossings" in text(D=[0.5, 1, 1.5])
    assert "crossings" not in text(spin=[0.5, 1, 1.5])


@pytest.mark.parametrize(("kind", "flat", "axes"), [("chain", "square", 1), ("square", "cubic", 2)])
def test_an_axis_of_one_cell_keeps_the_bounds_of_the_stiffness(kind, flat, axes):
    def allowed(kind, extra):
        sizes = [[length] * axes + extra for length in (16, 8)]
        return Growth(make_job(kind, sizes[0], eta=0.0), sizes, 0.0).allowed("stiffness", None)

    assert allowed(flat, [1]).why == allowed(kind, []).why != ""
    assert allowed(flat, [1]).low == pytest.approx(allowed(kind, []).low * axes / (axes + 1))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            PAIR | {"sites": [{}, {"spin": 1}]},
            "lattice.sites: site 1: this model's sites have nmax, mu, U, particles, and no spin",
        ),
        (PAIR | {"sites": [{}, {"nmx": 2}]}, "site 1: `nmx` is unknown; did you mean `nmax`"),
        (PAIR | {"sites": [{}, {"nmax": 0}]}, "site 1: nmax: must be at least 1"),
        (PAIR | {"sites": [{}, {"nmax": "auto"}]}, "site 1: nmax: expected a value; to follow model.nmax"),
        (PAIR | {"sites": [{}, [0.5]]}, "site 1: expected a table"),
        (PAIR | {"sites": [{}, {"position": [0, 0]}]}, "each position takes 1 numbers"),
        (PAIR | {"sites": [{}, {"nmax": 40}]}, "lattice.sites: nmax: must be at most"),
        ({"kind": "kagome", "sites": [{}, {}]}, "a kagome cell has 3"),
        ({"dilution": 1, "disorder_seed": 1}, "model.dilution: .* must be below 1"),
        ({"dilution": 0.1}, "model.disorder_seed: missing"),
        ({"bond_disorder": 1.5, "disorder_seed": 1}, "model.bond_disorder: a sign problem"),
        ({"dilution": 0.1, "disorder_seed": 1, "measure": {"bulk": True}}, "measure.bulk: a lattice with vacancies"),
        ({"dilution": 0.5, "disorder_seed": 1, "eta": 0, "particles": 40}, "and the vacancies of seed 1, got 40"),
        ({"V_power": 3, "tail_range": 6}, "reaches right round the 6 periodic cells of axis 2"),
        ({"V_power": 3, "tail_range": 1e9}, "model.tail_range: it spans over"),
        (PAIR | {"size": [1], "bonds": [], "V_power": 3, "tail_range": 2}, "all sites are at one place"),
        ({"t": -1.0, "t_power": 3, "tail_range": 2}, "a sign problem"),
        ({"site_energy": [0, 1, 2]}, "model.site_energy: expected 2 energies, one for each state with nmax = 1, got 3"),
        ({"site_energy": 3}, "model.site_energy: expected an energy for each state"),
        ({"site_energy": [0, 0, 1], "nmax": "auto"}, "a table of energies fixes the states"),
        (PAIR | {"sites": [{}, {"site_energy": [0, 1]}], "nmax": "auto"}, "a table of energies fixes the states"),
        ({"bond_energy": [0, 1]}, "model.bond_energy: expected a row of energies"),
        ({"bond_energy": [[0, 1], [2]]}, "its rows differ in length"),
        (PAIR | {"sites": [{}, {"nmax": 2}], "bond_energy": [[0, 1, 2]] * 2}, "expected 3 rows of 2 energies"),
    ],
)
def test_a_fault_names_its_key(keys, message):
    with pytest.raises(InputError, match=message):
        make_plan(make_job(**keys), 1)


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"V_power": 3, "tail_range": 1.2}, "model.V_power"),
        ({"V": 0, "V_power": 3, "tail_range": 2}, "model.V_power"),
        (PAIR | {"sites": [{"mu": 1}, {"mu": 2}]}, "model.mu"),
    ],
)
def test_a_key_that_does_nothing_is_named(keys, key):
    assert [warning.partition(":")[0] for warning in unused_keys(make_job(**keys))] == [key]


def test_the_commands_say_what_a_cut_off_leaves_out(tmp_path):
    path = write_job(tmp_path / "job.toml", make_job("chain", [8], model=bosons(V=1, V_power=3, tail_range=2)))
    for command in ["plan", "--no-trial"], ["exact"], ["run", "--workers", 0, "-o", tmp_path / "out"]:
        assert "the cut-off leaves out 6.4% of the sum of V" in invoke(command[0], path, *command[1:]).output
    (point,) = json.loads(invoke("report", tmp_path / "out", "--json").stdout)["points"]
    assert point["left_out"] == pytest.approx({"V": 0.0641}, abs=1e-4)
