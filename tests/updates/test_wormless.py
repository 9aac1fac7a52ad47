"""The wormless update against exact diagonalisation. It moves only by pairs of worms, so eta is large."""

import pytest

from tests.exactness import RESPONSES, assert_exact, assert_run_is_exact
from tests.materials.cases import CASES as MODELS
from tests.support import cases, make_job, slow_cases, system_with
from tests.updates.cases import OPEN, job_for


@cases("case", quick=["sites-without-vertices"], slow=["uneven-and-open", "diagonal-corners"])
def test_averages_are_exact(case):
    job = job_for(case, "wormless")
    assert_exact(job, system_with(job, 64))


@cases("case, divided", quick=[("spin-3/2", True)], slow=[("trap", False)])
def test_models_with_more_states_are_exact(case, divided):
    keys, domains = MODELS[case]
    job = make_job(**keys | {"eta": 2.0} | ({"domains": domains} if divided else {}), update="wormless")
    assert_exact(job, system_with(job, 32))


@slow_cases("divided")
@pytest.mark.parametrize("domains", [[1, 1], [2, 2]], ids=["whole", "divided"])
def test_responses_are_exact(domains):
    job = make_job(**OPEN | {"size": [4], "beta": 1.0}, update="wormless", domains=domains, sweeps=15_000)
    assert_run_is_exact(
        job.replace({"run.thermalization": 300}), (*RESPONSES, "staggered_structure_factor", "binder_ratio")
    )
