"""A key that cannot act is refused. One that leaves the results as the job says gets a single warning."""

import json

import pytest

import pmwa_dask
from pmwa_dask import InputError, Job
from pmwa_dask._job.unused_keys import announce, unused_keys
from tests.support import DATA, invoke, make_job, run_here, write_job

BOSONS = make_job("chain", [4])
HARD_CORE = BOSONS.replace({"model.nmax": 1})
SPINS = make_job("chain", [4], model={"kind": "xxz", "Jxy": -1.0})
CUSTOM = BOSONS.replace({"lattice.kind": "custom", "lattice.bonds": [{"offset": [1]}]})
OWN_V = CUSTOM.replace({"lattice.bonds": [{"offset": [1], "V": 1}], "model.V": 0})
TRIANGLE = [{"from": a, "to": (a + 1) % 3} for a in range(3)]
GRAPH = make_job("custom", [1], "open", sites=3, bonds=TRIANGLE, eta=0)
ON_A_LINE = {"lattice.sites": [[0], [1], [2]]}
PLACED = GRAPH.replace(ON_A_LINE)
ONLY_TAIL = make_job("custom", [4], t=0, V_power=3, tail_range=2)
UNWOUND = make_job("chain", [4], eta=0, winding="zero")
OF_K = {"measure.arrays": ["structure_factor"]}
SQUARE = make_job(size=[2, 2]).replace(OF_K)

# A job, a key that does nothing in it, and what makes it act.
HARMLESS = [
    (HARD_CORE, "model.U", 4, {"model.nmax": 2}),
    (HARD_CORE, "model.U", [2, 4], {"model.nmax": [1, 2]}),
    (BOSONS.replace({"model.disorder": 0}), "model.disorder_seed", [1, 2], {"model.disorder": [0, 0.5]}),
    (BOSONS.replace({"model.t": 0}), "model.source", "staggered", {"model.t": -1}),
    (OWN_V, "model.V", 2, {"lattice.bonds": [{"offset": [1], "V": 1}, {"offset": [2]}]}),
    (CUSTOM, "lattice.vectors", [[2.0]], {"model.trap": 0.1}),
    (BOSONS.replace({"run.start_from": "old.zarr"}), "run.initial", "full", {"run.start_from": None}),
    (BOSONS.replace({"run.eta": 0}), "run.target_error", {"order_parameter": 0.1}, {"run.eta": 0.1}),
    (make_job("chain", [4], "open", eta=0), "run.winding", "zero", {"lattice.boundary": "periodic"}),
    (BOSONS, "measure.slices", 4, {"measure.arrays": ["density_map"]}),
    (BOSONS, "measure.every", 2, {"measure.correlators.n": [["n", [0], 0]]}),
]
# A job, changes of which the first cannot act, and what makes it act.
REFUSED = [
    (GRAPH, {"model.trap": 5}, ON_A_LINE),
    (GRAPH, {"model.trap": [0, 5]}, ON_A_LINE),
    (GRAPH, {"measure.momenta": [[0], [0.5]]}, ON_A_LINE),
    (GRAPH, {"run.winding": "zero"}, {"run.winding": "any"}),
    (BOSONS, {"run.winding": "zero"}, {"run.eta": [0, 0.1]}),
    (BOSONS, {"model.disorder_seed": 0}, {"model.disorder": 0.5}),
    (BOSONS, {"model.disorder_seed": [1, 2]}, {"model.disorder": [0, 0.5]}),
    (BOSONS, {"model.source": "staggered"}, {"model.t": -1}),
    (SPINS, {"model.source": "staggered"}, {"model.Jxy": 1}),
    (GRAPH, {"model.source": "staggered", "model.t": -1}, {"lattice.bonds": TRIANGLE[:2]}),
    (BOSONS, {"model.tail_range": 2}, {"model.V_power": 3}),
    (SPINS, {"model.Jz_power": 3, "model.tail_range": 2}, {"model.Jz": 1}),
    (BOSONS, {"model.V_power": 3, "model.tail_range": 0.5}, {"model.tail_range": 2}),
    (PLACED, {"model.V_power": 3, "model.tail_range": 2}, {"lattice.bonds": TRIANGLE[:2]}),
    (ONLY_TAIL, {"model.t": 1}, {"model.t_power": 3}),
    (ONLY_TAIL, {"model.bond_energy": [[0, 1], [1, 0]]}, {"lattice.bonds": [{"offset": [1]}]}),
    (BOSONS, {"run.target_error": {"stiffness": 0.1}}, {"run.eta": 0}),
    (UNWOUND, {"run.target_error": {"stiffness": 0.1}}, {"run.winding": "any"}),
    (BOSONS, {"measure.momenta": [[0.5]], "measure.arrays": ["density_map"]}, OF_K),
    (SQUARE, {"measure.momenta": [[0.5, 0], [1, 1]]}, {"lattice.kind": "kagome"}),
    (
        SQUARE,
        {"measure.momenta": [[0, 0.5]], "lattice.size": [4, 1], "lattice.boundary": "open"},
        {"lattice.size": [2, 2]},
    ),
    (SQUARE, {"measure.range": 1}, {"measure.arrays": ["density_correlation"]}),
    (SQUARE, {"measure.coarse": 2}, {"measure.arrays": ["density_map"]}),
    (SQUARE, {"measure.along": "x"}, {"measure.arrays": ["column_density"]}),
]


def energies(job):
    return [point.observables["energy"].mean for point in pmwa_dask.exact(job).points]


@pytest.mark.parametrize(("job", "key", "value", "cure"), HARMLESS, ids=[case[1] for case in HARMLESS])
def test_a_key_is_named_only_while_it_does_nothing(job, key, value, cure):
    assert unused_keys(job) == []
    idle = job.replace({key: value})
    (warning,) = unused_keys(idle)
    assert warning.startswith(f"{key}: ")
    assert energies(idle) == pytest.approx(energies(job) * len(idle.points), abs=1e-12)
    assert unused_keys(idle.replace(cure)) == []


@pytest.mark.parametrize(("job", "changes", "cure"), REFUSED, ids=[next(iter(case[1])) for case in REFUSED])
def test_a_key_that_cannot_act_is_refused(job, changes, cure):
    with pytest.raises(InputError, match=f"^job: {next(iter(changes))}: "):
        pmwa_dask.exact(idle := job.replace(changes))
    assert announce(idle.replace(cure)) == []


@pytest.mark.parametrize("command", ["run", "plan", "exact"])
def test_a_trap_and_wave_vectors_need_positions(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = DATA / "cases" / "defaults" / "ring-trap.toml"
    assert "model.trap: has no effect, because all sites are at one place" in invoke(command, case, status=2).stderr
    refusal = invoke(command, case, "--set", "model.trap=0", status=2).stderr
    assert "measure.momenta: [0.5] is the same as k = 0 here: all sites are at one place" in refusal
    assert not list(tmp_path.iterdir())


def test_a_wave_vector_that_equals_zero_is_refused_with_the_unit():
    with pytest.raises(InputError, match=r"\[1, 1\] is the same as k = 0 here: .* units of 2 pi"):
        run_here(SQUARE.replace({"measure.momenta": [[1, 1]]}))
    assert unused_keys(SQUARE.replace({"measure.momenta": [[0, 0], [1, 0.5]]})) == []


def test_a_tail_may_be_switched_off_or_serve_one_of_two_couplings():
    tail = {"model.tail_range": 2, "model.Jz": 0, "model.Jz_power": 3}
    assert energies(SPINS.replace(tail)) == energies(SPINS)
    both = SPINS.replace({"model.J_power": 3, "model.tail_range": 2})
    assert energies(both) == energies(SPINS.replace({"model.Jxy_power": 3, "model.tail_range": 2}))


def test_the_examples_have_no_idle_key():
    examples = list((DATA.parents[1] / "examples").glob("*.toml"))
    assert len(examples) > 20
    assert [warning for path in examples for warning in announce(Job(path))] == []


def test_d_only_shifts_the_energy_of_spins_one_half():
    idle = SPINS.replace({"model.D": 2})
    assert "D/4" in unused_keys(idle)[0]
    assert energies(idle)[0] == pytest.approx(energies(SPINS)[0] + 0.5)
    assert unused_keys(idle.replace({"model.spin": 1})) == []


@pytest.mark.parametrize("command", [["plan", "--no-trial"], ["exact", "--json"], ["run", "--json", "--workers", 0]])
def test_each_command_warns_once_for_a_whole_scan(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scan = ["--set", "model.mu=[2, 3]", "--set", "run.sweeps=5", "--set", "run.thermalization=0"]
    job = HARD_CORE.replace({"model.U": 4})
    done, (warning,) = invoke(*command, write_job(tmp_path / "job.toml", job), *scan), unused_keys(job)
    assert "hard-core" in warning
    assert done.stderr.count(warning) == 1
    if "--json" in command:
        assert json.loads(done.stdout)["warnings"].count(warning) == 1
    for later in [["report"], ["resume", "--workers", 0]] if "run" in command else []:
        again = invoke(*later, "job.zarr", "--json")
        assert json.loads(again.stdout)["warnings"] == json.loads(done.stdout)["warnings"]
        assert again.stderr.count(warning) == 1


@pytest.mark.parametrize("call", [pmwa_dask.exact, run_here])
def test_python_warns_once(call, capsys):
    job = HARD_CORE.replace({"model.U": 4, "model.mu": [2, 3], "run.sweeps": 5, "run.thermalization": 0})
    results, (warning,) = call(job), unused_keys(job)
    assert results.warnings.count(warning) == capsys.readouterr().err.count(warning) == 1
