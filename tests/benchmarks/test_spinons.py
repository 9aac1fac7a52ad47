import pytest

import pmwa_dask
from benchmarks import spinons
from tests.support import make_job


def test_the_bethe_ansatz_gives_the_exact_gaps_of_a_short_ring(tmp_path, capsys, monkeypatch):
    measure = {"momenta": [[1 / 6], [1 / 3], [1 / 2]]}
    exact = pmwa_dask.exact(make_job("chain", [6], model={"kind": "xxz", "J": 1.0}, eta=0.0, measure=measure))
    monkeypatch.setattr(pmwa_dask, "open_results", lambda store: exact)
    with pytest.warns(RuntimeWarning):  # exact gaps have no error to divide by
        spinons.main(["ring.zarr", str(tmp_path / "gaps.svg")])
    rows = [line.replace(";", "").split() for line in capsys.readouterr().out.splitlines()]
    assert len(rows) == 3
    assert [row[3] for row in rows] == [row[row.index("Bethe") + 1] for row in rows]
    assert "Bethe ansatz" in (tmp_path / "gaps.svg").read_text()
