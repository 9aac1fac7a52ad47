"""The scripts that race other programs. Mocks take their place: each keeps its input, and prints made-up values."""

import contextlib
import math
import shutil
import tomllib
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest

import pmwa_dask
from benchmarks import alps, biquadratic, common, directed_loops, large_race, loop_code, peer, race, side_by_side
from benchmarks.side_by_side import Measured
from pmwa_dask._model.disorder import site_pairs
from tests.benchmarks.shrinking import TINY_POINT, assert_positive, numbers, set_constants
from tests.support import mock_commands, run_here, workers_in_threads


@pytest.fixture(autouse=True)
def short_races(monkeypatch):
    for module in common, peer:
        monkeypatch.setattr(module, "POINT", TINY_POINT)
    set_constants(monkeypatch, side_by_side, FEWEST_SWEEPS=100, THERMALIZATION=20)


def test_peer_writes_the_input_of_pmwa_b_and_takes_its_better_order_parameter(monkeypatch, capsys, tmp_path):
    log = "R ene = -1.0 0.01\nR nwor = 3.2 0.064\nR bmxu = 0.3 0.1\nR bmzu = 0.3 0.01\nI Measuring Time = 4.0"
    programs = {
        "lattgene_P": f'echo "$@" > {tmp_path}/lattice',
        "pmwa_B": f'cp "$1" {tmp_path}; echo "{log}" > peer.log.0',
    }
    mock_commands(tmp_path, monkeypatch, **programs)
    peer.main([str(tmp_path), "--bins", "16"])
    assert (tmp_path / "lattice").read_text().split() == ["2", "4", "1", "1", "1", "0"]
    assert {"v = 3.0", "g = 0.4", "nset = 16"} <= set((tmp_path / "param.in").read_text().splitlines())
    printed = capsys.readouterr().out
    assert numbers(r"order_parameter +# \+- # +efficiency +# +#x", printed)[:4] == [0.5, 0.01, 2500, 1]
    assert_positive("efficiency +#", printed, 9)


def test_a_peer_that_fails_ends_the_race(monkeypatch, tmp_path):
    mock_commands(tmp_path, monkeypatch, lattgene_P="true", pmwa_B="exit 3")
    with pytest.raises(SystemExit, match="pmwa_B ended with status 3"):
        peer.main([str(tmp_path)])


def test_directed_loops_writes_the_input_of_dla_and_counts_its_measured_sweeps(monkeypatch, capsys, tmp_path):
    log = "R ene = -1.0 0.01\nR amzu = 0.3 0.01\nR time = 0.5 0.0"
    mock_commands(tmp_path, monkeypatch, dla_pre=f'cp "$1" {tmp_path}', dla=f'echo "{log}" > sample.log')
    directed_loops.main([str(tmp_path), "--bins", "4", "--bin-sweeps", "8"])
    last = tomllib.loads((tmp_path / "std.toml").read_text())
    assert (last["hamiltonian"]["M"], last["hamiltonian"]["U"], last["lattice"]["L"]) == (3, 16, 4)
    printed = capsys.readouterr().out
    assert numbers("dla, # s", printed) == [16, 4]
    assert_positive("efficiency +#", printed, 8)


def test_the_biquadratic_race_gives_dla_our_hamiltonian(monkeypatch, capsys, tmp_path):
    log = "R ene = -4.0 0.5\nR rhos = 1.0 0.5\nR xmzu = 99 0.01"
    mock_commands(tmp_path, monkeypatch, dla_pre=f'cp "$1" {tmp_path}', dla=f'echo "{log}" > sample.log')
    monkeypatch.setattr(biquadratic, "processor_seconds", lambda process: 1 + alps.processor_seconds(process))
    biquadratic.main([str(tmp_path), "--size", "4", "--beta", "1", "--seconds", "1"])
    printed = capsys.readouterr().out
    assert "susceptibility: dla is left out, with 99" in printed
    assert_positive(r"stiffness .* dla[a-z ]+# +#", printed, 2)
    theirs, ours = (pmwa_dask.exact(job) for job in (tmp_path / "std.toml", biquadratic.job_of(1, -1, 4, 1)))
    assert [theirs[name].mean for name in biquadratic.NAMES] == pytest.approx(
        [ours[name].mean for name in biquadratic.NAMES]
    )


def alps_output(**averages):
    parts = (
        f"<SCALAR_AVERAGE name='{name}'><COUNT>900</COUNT><MEAN>{mean}</MEAN><ERROR>{error}</ERROR></SCALAR_AVERAGE>"
        for name, (mean, error) in averages.items()
    )
    return f"<SIMULATION><AVERAGES>{''.join(parts)}</AVERAGES></SIMULATION>"


def test_race_leaves_out_a_peer_that_is_wrong(monkeypatch, capsys, tmp_path):
    output = alps_output(**{"Energy Density": (-0.7, 0.5), "Susceptibility": (99, 0.01)})
    programs = {
        "parameter2xml": f'cp "$1" {tmp_path}',
        "loop": f'echo "{output}" > job.task1.out.xml',
    }
    mock_commands(tmp_path, monkeypatch, **programs)
    spent = alps.processor_seconds
    monkeypatch.setattr(alps, "processor_seconds", lambda process: 1 + spent(process))  # the mock takes no time
    monkeypatch.setattr(race, "built_in", lambda folder: None)
    monkeypatch.setattr(race, "run_loop_code", lambda *given: Measured(2, {"energy_with_source": (-0.7, 9)}))
    race.main([str(tmp_path), "--jobs", "heisenberg", "--size", "4", "--other"])
    assert {"L=4", "T=0.2", "local_S=0.5"} <= set((tmp_path / "job").read_text().split("; "))
    printed = capsys.readouterr().out
    assert 'susceptibility: loop ALGORITHM="loop; sse"; is left out, with 99' in printed
    assert printed.count("no peer") == 4
    assert_positive(r'energy_with_source .* loop ALGORITHM="loop; sse"; +# +#', printed, 2)


@pytest.mark.skipif(not shutil.which("c++"), reason="it needs a C++ compiler")
def test_the_loop_code_agrees_with_us(tmp_path):
    job = race.job_of(race.RACES["heisenberg"], 4).replace({"run.beta": 2.0, "run.sweeps": 4000})
    theirs, ours = loop_code.run_loop_code(loop_code.built_in(tmp_path), job, 0.3), run_here(job)
    assert set(theirs.values) == set(race.RACES["heisenberg"].names)
    for name, (mean, error) in theirs.values.items():
        assert abs(mean - ours[name].mean) < 5 * math.hypot(error, ours[name].error) < 0.1 * abs(mean)


@pytest.mark.other_starts
def test_the_large_race_adds_thermalisation_to_the_time_of_two_chains(monkeypatch, capsys, tmp_path):
    def peer(seed):
        return Measured(4.0, {"energy_with_source": (-0.8, 0.1), "susceptibility": (1e6, 1.0)}, thermalizing=seed)

    monkeypatch.setattr(large_race, "peers_of", lambda *given: {"mock": peer})
    with workers_in_threads(2) as client:
        cluster = SimpleNamespace(open=lambda: contextlib.nullcontext(client))
        monkeypatch.setattr(large_race, "Local", lambda workers: cluster)
        large_race.main([str(tmp_path), "--jobs", "ising", "--size", "4"])
    printed = capsys.readouterr().out
    assert "susceptibility: mock is left out" in printed
    assert_positive("mock +# s +#", printed, 2)
    assert large_race.seconds_to_reach("energy_with_source", 0.01, [peer(1), peer(2)]) == pytest.approx(1.5 + 200)


def test_a_diluted_lattice_goes_to_alps_as_one_cell(monkeypatch, tmp_path):
    output = alps_output(**{"Energy Density": (-8, 1.6)})
    programs = {"parameter2xml": f"cp sample.xml {tmp_path}", "loop": f'echo "{output}" > job.task1.out.xml'}
    mock_commands(tmp_path, monkeypatch, **programs)
    job = TINY_POINT.replace({"model.dilution": 0.2, "model.disorder_seed": 1})
    assert alps.run_alps(tmp_path / "bin", race.LOOP, job, 1).values == {"energy_with_source": [-0.5, 0.1]}
    cell = ElementTree.parse(tmp_path / "sample.xml").find("UNITCELL")
    assert len(cell.findall("EDGE")) == len(site_pairs(job._hamiltonian)) < 32
    assert max(int(end.get("vertex")) for end in cell.iterfind("EDGE/*")) <= len(cell.findall("VERTEX")) < 16
