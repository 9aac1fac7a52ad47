"""Headers show how a job was read."""

import pytest

import pmwa_dask
from pmwa_dask._figures import _title
from pmwa_dask._report.header import header_lines
from tests.support import DATA, invoke, make_job, write_job

HEISENBERG = {"kind": "xxz", "J": 1.0}
PLAIN = "a uniform source; k = (pi, pi) for the staggered order and the correlation length"


def lines(job, topic):
    return [line for its_topic, line in header_lines(job.points) if its_topic == topic]


def path(*own, **keys):
    """A graph with a bond for each of those tables."""
    bonds = [{"from": site, "to": site + 1, **values} for site, values in enumerate(own)]
    return make_job("custom", [1], "open", **{"sites": len(own) + 1, "bonds": bonds} | keys)


def test_a_plain_job_has_one_line():
    assert list(header_lines([make_job()])) == [("waves", PLAIN)]


def test_a_graph_is_named_by_its_sites_and_bonds():
    printed = invoke("exact", DATA / "cases" / "defaults" / "ring.toml").stdout
    assert printed.startswith("bosons, graph of 8 sites and 8 bonds: t = 1,")


def test_every_command_and_the_figures_show_a_bond_with_a_coupling_of_its_own(tmp_path):
    bonds = [{"from": 0, "to": 1, "J": 0.25}, {"from": 1, "to": 0, "offset": [1]}]
    job = make_job("custom", [3], sites=2, bonds=bonds, model=HEISENBERG, sweeps=5)
    file, store = write_job(tmp_path / "job.toml", job), tmp_path / "job.zarr"
    commands = ("run", file, "-o", store, "--workers", 0), ("report", store), ("exact", file)
    printed = [invoke(*command).stdout for command in (*commands, ("plan", file, "--no-trial"))]
    for text in (*printed, _title(pmwa_dask.open_results(store)._scan.analysed)):
        assert "2 sites and 2 bonds" in text
        assert "1 with Jxy = 0.25, Jz = 0.25; 1 with Jxy = 1, Jz = 1" in text


@pytest.mark.parametrize(
    ("job", "expected"),
    [
        (path({}, {}), []),
        (path({}, {"scale": 0.5}, {}, t=2.0, V=0.0), ["2 with t = 2; 1 with t = 1"]),
        (path({}, {"V": -1.0, "scale": 2}), ["1 with t = 1, V = 3; 1 with t = 2, V = -2"]),
        (path({}, {"t": [0.5, 0.7]}, V=0.0), ["1 with t = 1; 1 with t from 0.5 to 0.7"]),
        (path({}, {"scale": 2}, t=[1.0, 3.0], V=0.0), ["1 with t from 1 to 3; 1 with t from 2 to 6"]),
        (
            path({}, {"bond_energy": [[0, 0], [0, 2.0]], "scale": 2}, V=0.0),
            ["1 with t = 1; 1 with t = 2, bond_energy = [[0, 0], [0, 4]]"],
        ),
        (path(*({"V": n % 10 - 4.0} for n in range(30))), ["30 with 10 sets of values, t = 1, V from -4 to 5"]),
    ],
)
def test_each_distinct_coupling_is_shown_as_it_acts(job, expected):
    assert lines(job, "bonds") == expected


def test_sites_with_values_of_their_own_are_shown():
    job = path({}, {}, sites=[{"mu": 0.0}, {}, {"mu": 0.0}])
    assert lines(job, "sites") == ["2 with mu = 0; 1 with the values of the model"]


@pytest.mark.parametrize(
    ("lattice", "keys", "expected"),
    [
        (("square", [4, 2]), {}, "the rungs along y count twice"),
        (("square", [4, 2], ["periodic", "open"]), {}, None),
        (("square", [2, 2]), {}, "some bonds along x and y count twice"),
        (("triangular", [4, 1]), {}, "some bonds along y count twice"),
        (("honeycomb", [2, 2]), {}, None),
        (("custom", [4]), {"bonds": [{"offset": [1]}, {"offset": [2]}]}, "some bonds along x count twice"),
        (("chain", [6]), {"V_power": 3, "tail_range": 3}, "the tail reaches some sites both ways round x"),
        (("chain", [7]), {"V_power": 3, "tail_range": 3}, None),
    ],
)
def test_bonds_that_count_twice_are_shown(lattice, keys, expected):
    found = lines(make_job(*lattice, **keys), "doubled")
    assert [line.partition(",")[0] for line in found] == ([expected] if expected else [])


@pytest.mark.parametrize(
    ("job", "expected"),
    [
        (make_job(t=-1.0), ["k = (pi, pi) for the staggered source, the staggered order and the correlation length"]),
        (make_job(V=-1.0, eta=0.0), ["k = (pi, pi) for the staggered order; k = (0, 0) for the correlation length"]),
        (make_job("triangular", [6, 6]), ["a uniform source; k = (4pi/3, 4pi/3) for the correlation length"]),
        (path({"t": -1.0}, {}), ["the signs +-- for the source; the signs +-+ for the staggered order"]),
        (
            make_job("chain", [[4], [5], [6]], eta=0.0),
            [
                "k = pi for the staggered order and the correlation length (points 0, 2)",
                "k = 6pi/5 for the correlation length (point 1)",
            ],
        ),
    ],
)
def test_the_signs_of_the_source_and_the_ordering_waves_are_shown(job, expected):
    assert lines(job, "waves") == expected


def test_momenta_are_shown_with_their_unit_and_as_they_are_used():
    job = make_job(measure={"momenta": [[0.5, 0.5], [0.25, 0.333]]})
    assert lines(job, "momenta") == ["[0.5, 0.5], [0.25, 0.333] in units of 2pi, so k = (pi, pi), (pi/2, 2pi/3)"]


def test_an_open_axis_in_the_stiffness_is_shown():
    (line,) = lines(make_job(boundary=["periodic", "open"], eta=0.0), "stiffness")
    assert "over 2 axes, with 0 for y" in line
