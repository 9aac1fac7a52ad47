"""Keys that follow another key."""

import pytest

from pmwa_dask import InputError, Job
from tests.support import run_here


def hubbard(run=None, **model):
    return Job(
        {
            "model": {"kind": "bosons", "t": 1, "U": 16, "nmax": 2} | model,
            "lattice": {"kind": "chain", "size": [4]},
            "run": {"eta": 0, "seed": 1, "sweeps": 20} | (run or {"beta": 2}),
        }
    )


def spins(**model):
    return Job(hubbard().to_dict() | {"model": {"kind": "xxz"} | model})


@pytest.mark.parametrize(
    ("formula", "mu"),
    [("0.25*U", 4), ("u/8", 2), ("-4 t", -4), ("-U^2/64", -4), ("8/U", 0.5), ("1e-1*beta", 0.2), ("2/L", 0.5)],
)
def test_a_formula_is_a_multiple_of_a_power(formula, mu):
    assert hubbard(mu=formula).model.mu == mu


def test_a_key_that_follows_adds_no_points_and_each_is_the_job_with_its_number():
    scan = hubbard(U=[8, 16], mu="U/4", run={"temperature": "2/U", "eta": [0.1, 0.2]})
    assert (scan.model.mu, scan.run.beta, len(scan.points)) == ((2, 4), (4, 8), 4)
    assert scan.points[2:] == hubbard(mu=4, run={"temperature": 0.125, "eta": [0.1, 0.2]}).points


def test_sweeps_follow_the_size_and_are_rounded_up(tmp_path):
    scan = hubbard().replace({"lattice.size": [[3], [4]], "run.sweeps": "200/L^2"})
    assert Job(scan.to_dict()) == scan
    assert [point.sweeps for point in run_here(scan, tmp_path).points] == [23, 13]
    with pytest.raises(InputError, match=r"run\.sweeps: "):
        hubbard(mu=0).replace({"run.sweeps": "1/mu"})


def test_a_shorthand_follows_and_is_followed():
    assert spins(J=[1, 2], h="3*J").model.h == (3, 6)
    assert spins(J="h/2", h=[2, 4]).model.Jz == (1, 2)


@pytest.mark.parametrize(
    "job",
    [
        hubbard(mu="U/4"),
        hubbard(U=[8, 16], mu="U/4", nmax="auto"),
        hubbard(U=[8, 12], mu=["U/4", "U/2"]),
        hubbard(t=[1, 2], run={"temperature": "t/4"}),
        spins(J="h/2", h=[2, 4]),
    ],
)
def test_a_job_with_formulas_survives_being_written_out(job):
    for each in job, *job.points:
        assert Job(each.to_dict()) == Job(each) == each


@pytest.mark.parametrize("U", [16, [12, 16]])
def test_a_job_keeps_its_formula_when_it_is_changed_and_a_point_keeps_its_number(U):
    job = hubbard(U=U, mu="U/4")
    assert job.replace({"run.sweeps": 5}).replace({"model.U": 20}).model.mu == 5
    assert job.replace({"model.mu": 1}).replace({"model.U": 20}).model.mu == 1
    assert job.points[-1].replace({"model.U": 20}).model.mu == 4


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mu": "2*V"}, "model.mu: follows model.V, which the job does not give"),
        ({"mu": "2*mu"}, "model.mu: follows model.mu, which is a formula itself"),
        ({"mu": "2*V", "V": "U/4"}, "model.mu: follows model.V, which is a formula itself"),
        ({"mu": "2*T"}, "model.mu: `T` could mean hopping or temperature"),
        ({"mu": "U-1"}, 'model.mu: expected a number.*such as .*"0.371\\*U"'),
        ({"mu": "1/V", "V": [0, 1]}, "model.mu: must be a finite number"),
        ({"mu": "V^0.5", "V": -1}, "model.mu: must be a finite number"),
        ({"mu": "U/4", "U": "large"}, "model.U: expected a number"),
        ({"mu": ["U/4", 4], "U": [8, 16]}, "model.mu: two entries of the list give the same point"),
        ({"nmax": "U/4"}, "model.nmax: the only text allowed"),
    ],
)
def test_a_faulty_formula_gets_one_message(keys, message):
    with pytest.raises(InputError, match=message) as fault:
        hubbard(**keys)
    assert "\n" not in str(fault.value)
