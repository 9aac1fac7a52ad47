import os
import shutil

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # tests already run one process per core
os.environ.pop("SLURM_JOB_END_TIME", None)
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of the many subprocesses compiles the package again
if os.access("/dev/shm", os.W_OK) and shutil.disk_usage("/dev/shm").free > 2**30:
    os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", "/dev/shm")  # a store syncs every file, which a disk makes slow


@pytest.hookimpl(wrapper=True)
def pytest_pycollect_makeitem(collector, name, obj):
    """Mark what `slow_cases` names. Here all cases of a test are seen, however few of them were asked for."""
    made = yield
    if isinstance(made, list) and (slow := getattr(obj, "slow_cases", ())):
        cases = {item.callspec.id: item for item in made if hasattr(item, "callspec")}
        if unknown := [case for case in slow if case not in cases]:
            raise collector.CollectError(f"slow_cases: {name} has no cases {unknown}, only {list(cases)}")
        for case in slow:
            cases[case].add_marker(pytest.mark.slow)
    return made


@pytest.fixture(scope="session", autouse=True)
def compiled():
    """Compile before any test starts a clock or a subprocess."""
    from pmwa_dask._planning.warm_up import warm_up
    from pmwa_dask._updates import UPDATES

    for update in UPDATES:
        warm_up(update)
