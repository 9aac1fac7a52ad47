"""What a job has compiled before it begins, and by which processes."""

import os
import subprocess
import sys

import pytest

from pmwa_dask._host.resources import cores
from pmwa_dask._planning.compilers import shares_of
from pmwa_dask._planning.warm_up import Example, Use, examples_for
from pmwa_dask._updates import UPDATES
from tests.support import make_job

HEISENBERG = {"model": {"kind": "xxz", "J": 1.0}, "eta": 0.0, "update": "clusters"}


@pytest.mark.parametrize(
    ("keys", "more"),
    [
        (HEISENBERG, set()),
        (HEISENBERG | {"domains": [2, 1, 1]}, {Use.DIVIDED}),
        (HEISENBERG | {"model": {"kind": "xxz", "Jxy": 1.0, "Jz": 2.0}}, {Use.PATHS}),
        ({"measure": {"arrays": ["green_function"]}}, {Use.PATHS}),
    ],
)
def test_a_job_compiles_only_what_it_uses(keys, more):
    uses = {example.use for example in examples_for(make_job(size=[4, 4], **keys)._simulation)}
    assert uses == {Use.WHOLE, Use.READING} | more


@pytest.mark.parametrize("count", [2, 3, 4])
@pytest.mark.parametrize("uses", [[Use.WHOLE], [Use.DIVIDED], list(Use)])
def test_each_example_goes_to_one_process(count, uses):
    examples = [Example(update, use) for update in UPDATES[:2] for use in uses]
    shares = shares_of(examples, count)
    assert len(shares) == min(count, len(examples))
    assert sorted(example.marker for share in shares for example in share) == sorted(each.marker for each in examples)


@pytest.mark.cold
@pytest.mark.skipif(cores() < 2, reason="one core compiles in the process itself")
def test_other_processes_fill_an_empty_cache(tmp_path):
    script = (
        "from pmwa_dask._planning import compilers, warm_up\n"
        "from pmwa_dask._updates import UPDATES\n"
        "from pmwa_dask._worldlines.kernels.alias import alias_table\n"
        "compilers.compile_on_all_cores([example := warm_up.Example(UPDATES[0], warm_up.Use.READING)])\n"
        "assert warm_up.is_compiled(example) and not alias_table.signatures\n"
        "warm_up.warm_up(example)\n"
        "assert alias_table.stats.cache_hits and not alias_table.stats.cache_misses"
    )
    environment = os.environ | {"PMWA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
