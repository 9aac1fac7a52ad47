"""Jobs as a physicist says them: a temperature, J, ranges, beta tied to L, and a scan over one bond."""

import csv
import io

import pytest

import pmwa_dask
from pmwa_dask import InputError, Job
from tests.support import assert_same_series, invoke, run_here, stored_point

DIMERS = {"kind": "custom", "sites": 2, "size": [2]}


def spins(model=None, lattice=None, **run):
    model, lattice = {"kind": "xxz"} | (model or {"J": 1}), lattice or {"kind": "chain", "size": [4]}
    return Job({"model": model, "lattice": lattice, "run": {"eta": 0, "seed": 1, "sweeps": 20} | run})


def dimers(**inner):
    return DIMERS | {"bonds": [{"from": 1, "offset": [1]}, {"to": 1, "offset": [0], **inner}]}


def energies(job):
    return [point.observables["energy"].mean for point in pmwa_dask.exact(job).points]


def test_a_shorthand_is_the_job_that_it_stands_for():
    short, full = spins({"J": [1, 2]}, temperature=[0.5, 0.25]), spins({"Jxy": 2, "Jz": 2}, beta=[2, 4])
    assert energies(short)[2:] == energies(full)
    assert [point.run.seed for point in short.points][2:] == [point.run.seed for point in full.points]
    assert (short.run.beta, short.model.Jz) == ((2, 4), (1, 2))


@pytest.mark.parametrize(
    "job",
    [
        spins(temperature=0.3),
        spins({"J": {"from": 1, "to": 2, "count": 3}}, temperature=[0.3]),
        spins(lattice={"kind": "chain", "size": [[4], [6]]}, beta="2L"),
        spins(lattice={"kind": "chain", "size": [[4], [6]]}, temperature="1/L", eta=[0, 0.1]),
        spins(lattice=dimers(j={"from": 1, "to": 2, "count": 3}, scale=[1, 2]), beta=1),
    ],
)
def test_a_job_and_its_points_survive_being_written_out(job):
    for each in job, *job.points:
        assert Job(each.to_dict()) == Job(each) == each
    assert [point.run.sweeps for point in job.replace({"run.sweeps": 7}).points] == [7] * len(job.points)
    assert len({point.run.seed for point in job.points}) == len(job.points)


def test_a_change_replaces_whatever_said_the_same():
    job = spins(temperature=0.5)
    assert job.replace({"run.beta": 3}) == spins(beta=3)
    assert spins(beta=3).replace({"run.temperature": 0.5}) == job
    assert job.replace({"model.Jz": 2}) == spins({"Jxy": 1, "Jz": 2}, temperature=0.5)


def test_a_range_has_both_ends_and_the_numbers_that_one_would_type():
    assert spins(beta={"from": 0.1, "to": 0.4, "count": 4}).run.beta == (0.1, 0.2, 0.3, 0.4)
    assert spins({"J": 1, "h": {"FROM": 0.3, "to": -0.1, "count": 5}}, beta=1).model.h == (0.3, 0.2, 0.1, 0, -0.1)
    sizes = {"kind": "square", "size": {"from": [4, 2], "to": [8, 6], "count": 3}}
    assert spins(lattice=sizes, beta=1).lattice.size == ((4, 2), (6, 4), (8, 6))


@pytest.mark.parametrize(("formula", "beta"), [("L", 6), ("2 L", 12), ("1.5*l/2", 4.5), ("L**2/4", 9), ("3/L", 0.5)])
def test_beta_follows_the_longest_axis(formula, beta):
    assert spins(lattice={"kind": "square", "size": [2, 6]}, beta=formula).run.beta == pytest.approx(beta)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"beta": 3, "temperature": 0.5}, "run.temperature: sets beta, so remove either"),
        ({"beta": [2], "temperature": [0.5]}, "run.temperature: sets beta, so remove either"),
        ({"model": {"J": 1, "Jz": 2}, "beta": 1}, "model.J: sets Jxy and Jz, so remove either it or Jz"),
        ({"temperature": 0}, "run.temperature: must be positive"),
        ({"temperature": -1}, "run.temperature: must be positive"),
        ({"temperature": "cold"}, "run.temperature: expected a number"),
        ({"temperature": [1, 1.0]}, "run.temperature: 1.0 is in the list twice"),
        ({"beta": "L+1"}, 'run.beta: .*such as "2\\*L"'),
        ({"beta": "L/0"}, "run.beta: must be a finite number"),
        ({"beta": {"from": 1, "to": 2, "step": 0.5}}, "run.beta: a range has the keys from, to and count"),
        ({"beta": {"from": 1, "to": 2, "count": 1}}, "run.beta: count: must be at least 2"),
        ({"beta": {"from": 1, "to": 2, "count": 1e12}}, "run.beta: .*at most 20,000"),
        ({"lattice": {"kind": "chain", "size": {"from": 4, "to": 8, "count": 3}}, "beta": 1}, "ends of this .* sizes"),
        ({"lattice": dimers(J=1, Jxy=2), "beta": 1}, "lattice.bonds: bond 2: `J` sets Jxy and Jz"),
        ({"lattice": dimers(J=[1, 1]), "beta": 1}, "lattice.bond2_J: 1.0 is in the list twice"),
        ({"lattice": dimers(J=[1, "two"]), "beta": 1}, "lattice.bonds: bond 2: expected a number"),
    ],
)
def test_a_fault_gets_one_message(keys, message):
    with pytest.raises(InputError, match=message) as fault:
        spins(**keys)
    assert "\n" not in str(fault.value)


def test_a_scan_over_a_bond_is_exact_and_takes_new_points(tmp_path):
    scan = spins(lattice=dimers(J=[1.5, 2]), temperature=0.5)
    assert energies(scan) == [energies(spins(lattice=dimers(scale=scale), beta=2))[0] for scale in (1.5, 2)]
    run_here(scan, tmp_path)
    longer = spins({"Jxy": 1, "Jz": 1}, dimers(J=[1.5, 2, 3]), beta=2)
    assert_same_series(run_here(longer, tmp_path), run_here(longer))
    assert stored_point(tmp_path).job.run.temperature == 0.5
    rows = list(csv.DictReader(io.StringIO(invoke("report", tmp_path, "--csv").stdout)))
    assert [(row["bond2_J"], row["L"]) for row in rows] == [("1.5", "2"), ("2.0", "2"), ("3.0", "2")]
