"""The scripts that compile kernels in processes of their own."""

import pytest

from benchmarks import first_run, vectors
from tests.benchmarks.shrinking import numbers


def test_vector_kernels_use_vector_registers_and_give_the_same_bits_with_any(capsys):
    vectors.main(["--turns", "1"])
    printed = capsys.readouterr().out
    assert printed.count("the same bits") == 4 * len(vectors.SETS)
    assert min(numbers(r"processor's +registers of +#", printed)) >= 128


def test_the_first_run_is_compared_with_that_of_a_clone(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(first_run, "cold_seconds", lambda clone, job: 8.0 if clone == tmp_path else 2.0)
    first_run.main([str(tmp_path)])
    assert numbers("# of the # s", capsys.readouterr().out) == [0.25, 8, 0.25, 8]


@pytest.mark.slow
@pytest.mark.cold
def test_a_job_runs_with_an_empty_cache():
    assert first_run.cold_seconds(first_run.HERE, first_run.SMALL) > 1
