import os

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # tests already run one process per core
os.environ.pop("SLURM_JOB_END_TIME", None)


@pytest.fixture(scope="session", autouse=True)
def compiled():
    """Compile before any test starts a clock or a subprocess."""
    from pmwa_dask._runtime.warm_up import warm_up

    for update in ("strings", "scatter"):
        warm_up(update)
