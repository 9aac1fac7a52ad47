import os
import shutil

import pytest

from tests.long import LONG

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # tests already run one process per core
os.environ.pop("SLURM_JOB_END_TIME", None)
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of the many subprocesses compiles the package again
if os.access("/dev/shm", os.W_OK) and shutil.disk_usage("/dev/shm").free > 2**30:
    os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", "/dev/shm")  # a store syncs every file, which a disk makes slow


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run the tests in tests/long.py")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("all"):
        items[:] = [item for item in items if not any(part in item.nodeid for part in LONG)]


@pytest.fixture(scope="session", autouse=True)
def compiled():
    """Compile before any test starts a clock or a subprocess."""
    from pmwa_dask._runtime.warm_up import warm_up

    for update in ("strings", "scatter", "wormless"):
        warm_up(update)
