import gc
import os
import shutil

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # tests already run one process per core
for name in [name for name in os.environ if name.startswith("SLURM_")]:
    del os.environ[name]
os.environ["COLUMNS"] = "116"  # tables follow the terminal
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of the many subprocesses compiles the package again
if os.access("/dev/shm", os.W_OK) and shutil.disk_usage("/dev/shm").free > 2**30:
    os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", "/dev/shm")  # a store syncs every file, which a disk makes slow

settings.register_profile("whole", derandomize=True, deadline=None, database=None, max_examples=150)
settings.register_profile("quick", settings.get_profile("whole"), max_examples=60)
settings.load_profile("whole")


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


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One process starts with the tests that compile for themselves, while another fills the shared cache."""
    items.sort(key=lambda item: not item.get_closest_marker("cold"))
    for item in items:
        if item.get_closest_marker("cold"):
            item.add_marker(pytest.mark.xdist_group("cold"))


@pytest.fixture(autouse=True)
def warm(request):
    if not request.node.get_closest_marker("cold"):
        request.getfixturevalue("compiled")


@pytest.fixture(scope="session")
def compiled():
    """Compile before a test starts a clock or a subprocess."""
    from pmwa_dask._planning.warm_up import warm_up
    from pmwa_dask._updates import UPDATES

    for update in UPDATES:
        warm_up(update)
    gc.freeze()  # or every full collection walks through all that the compiler has left


def _nothing_found(job, field, own, setting, level, done):
    return {"sweeps": level, "size": list(job.lattice.size), "annealed": 0, "findings": []}


@pytest.fixture(autouse=True)
def other_starts(request, monkeypatch):
    """They take longer than most tests' own runs, so in this process only the tests with that mark run them."""
    if not (request.node.get_closest_marker("other_starts") or request.node.get_closest_marker("cold")):
        monkeypatch.setattr("pmwa_dask._run.other_starts._flown", _nothing_found)
