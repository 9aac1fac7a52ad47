import contextlib
import gc
import os
import shutil
import sys

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # tests already run one process per core
for name in [name for name in os.environ if name.startswith("SLURM_")]:
    del os.environ[name]
os.environ["PMWA_CORE_CACHE_KIB"] = "1536"  # tiles follow it
os.environ.pop("PMWA_SHARED_CACHE_DIR", None)
os.environ["COLUMNS"] = "116"  # tables follow the terminal
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of the many subprocesses compiles the package again
sys.dont_write_bytecode = False
if os.access("/dev/shm", os.W_OK) and shutil.disk_usage("/dev/shm").free > 2**30:
    os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", "/dev/shm")  # a store syncs every file, which a disk makes slow

from numba.core import event  # noqa: E402  NumPy must not load before its threads are set

settings.register_profile("whole", derandomize=True, deadline=None, database=None, max_examples=150)
settings.register_profile("quick", settings.get_profile("whole"), max_examples=60)
settings.load_profile("whole")


class _Compiler(event.Listener):
    has_run = False

    def on_start(self, event):
        pass

    def on_end(self, event):
        self.has_run = True


event.register("numba:compile", _compiler := _Compiler())

FEW_KERNELS = ("job", "model", "lattice", "exact", "input", "statistics", "estimates", "fits", "planning")
"""Folders whose tests mostly need no kernel."""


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


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Importing makes many objects and next to no garbage."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def _rank(item):
    if item.get_closest_marker("cold"):
        return 0
    if item.path.name == "test_warming_up.py":
        return 1
    return 2 if item.path.parent.name in FEW_KERNELS else 3


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One process fills the shared cache, while the others start with the tests that do not wait for it."""
    items.sort(key=_rank)
    for item in items:
        if item.get_closest_marker("cold"):
            item.add_marker(pytest.mark.xdist_group("cold"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Checks from other starts take longer than most tests' own runs, so only tests with that mark make them.

    This is no fixture, because the fixtures of a module would be set up before it.
    """
    from tests.support import without_other_starts

    with contextlib.nullcontext() if item.get_closest_marker("other_starts") else without_other_starts():
        outcome = yield
    if _compiler.has_run:  # or every full collection of garbage walks through all that it has left
        _compiler.has_run = False
        gc.collect()
        gc.freeze()
    return outcome


@pytest.fixture(scope="session")
def compiled():
    """For a test that starts a clock, or reads what a run prints: `strings`, the update of `make_job`, is ready."""
    from tests.support import compile_updates

    compile_updates("strings")
