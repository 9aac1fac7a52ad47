"""A store keeps a graph once, and says in a line how another differs from it."""

import json

import pytest

from pmwa_dask import InputError, open_results
from pmwa_dask._run.continuing import continued
from pmwa_dask._store.header import Header, StoredPoint, read_header
from pmwa_dask._store.record import Status
from tests.store.jobs import job_with_few_series
from tests.support import run_here


def ring(sites):
    return [{"from": site, "to": (site + 1) % sites} for site in range(sites)]


def on_graph(bonds, sites, **keys):
    return job_with_few_series("custom", [1], "open", sites=sites, bonds=bonds, sweeps=2, thermalization=1, **keys)


def test_the_samples_on_a_graph_share_one_copy_of_it(tmp_path):
    job = on_graph(ring(40), [[site / 40] for site in range(40)], disorder=1.0, disorder_seed=[1, 2, 3])
    results = run_here(job, tmp_path)
    (file,) = tmp_path.glob("graphs/*/zarr.json")
    lattice = job.to_dict()["lattice"]
    assert json.loads(file.read_text())["attributes"] == {key: lattice[key] for key in ("sites", "bonds")}
    assert '"from"' not in (tmp_path / "zarr.json").read_text()
    assert json.dumps(open_results(tmp_path).to_dict()) == json.dumps(results.to_dict())

    file.write_text(file.read_text().replace('"to": 7', '"to": 9'))
    with pytest.raises(InputError, match=f"{file}: this file of the store is damaged"):
        open_results(tmp_path)
    run_here(job.replace({"model.disorder_seed": 1}), tmp_path, overwrite=True)
    assert read_header(tmp_path).points[0].job.to_dict()["lattice"] == lattice


def test_points_with_other_bonds_have_graphs_of_their_own(tmp_path):
    run_here(on_graph([{"from": 0, "to": 9, "t": [0.5, 2.0]}, *ring(18)], 18), tmp_path)
    assert [point.job.to_dict()["lattice"]["bonds"][0]["t"] for point in read_header(tmp_path).points] == [0.5, 2.0]


BONDS = ring(3000)


@pytest.mark.parametrize(
    ("bonds", "change"),
    [
        (BONDS[:17] + BONDS[18:], 'has 3,000 entries there and 2,999 here, and has {"from": 17, "to": 18} only there'),
        (
            [*BONDS[:-2], {"from": 5, "to": 9}, {"from": 6, "to": 9}],
            'has {"from": 2998, "to": 2999} and 1 more only there, and {"from": 5, "to": 9} and 1 more only here',
        ),
        (
            [*BONDS[:5], BONDS[6], BONDS[5], *BONDS[7:]],
            "has {'from': 5, 'to': 6} there and {'from': 6, 'to': 7} here, after 5 equal entries",
        ),
    ],
    ids=["removed", "replaced", "swapped"],
)
def test_a_change_to_a_large_graph_is_named_in_one_line(bonds, change, tmp_path):
    header = Header((StoredPoint(on_graph(BONDS, 3000), (), Status()),), ())
    with pytest.raises(InputError) as refusal:
        continued([on_graph(bonds, 3000)], 1, header, tmp_path)
    assert f"(lattice.bonds {change});" in str(refusal.value)
