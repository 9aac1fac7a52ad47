"""Compile the kernels once, rather than in every process at the same time."""

import contextlib
import fcntl
import functools

from pmwa_dask._cluster.lane import sweep_lane
from pmwa_dask._domain.sweep import make_domain
from pmwa_dask._domain.system import System
from pmwa_dask._errors import RunError
from pmwa_dask._job.job import Job
from pmwa_dask._kernels.jit import CACHE_FOLDER
from pmwa_dask._updates.interface import Update


def is_compiled(update: Update) -> bool:
    return CACHE_FOLDER is not None and (CACHE_FOLDER / f"{type(update).__name__}.compiled").exists()


def _sweep_once(update: Update, tiles: list[int], array: str) -> None:
    job = {
        "model": dict(update.example_model),
        "lattice": {"kind": "chain", "size": [6], "boundary": "open"},
        "run": {"beta": 1, "eta": update.example_eta, "seed": 0, "update": update.word},
        "parallel": {"domains": [1, 1], "tiles": tiles},
        "measure": {"arrays": [array]},
    }
    domain = make_domain(System.of(Job(job)), (0, 0))
    domain.steer(domain.setting, 0)
    sweep_lane({(0, 0): domain}, 1)


@functools.cache
def warm_up(update: Update) -> None:
    """Run every kernel that this update's domains need. Processes that share the cache take turns to fill it."""
    with contextlib.ExitStack() as stack:
        if CACHE_FOLDER is not None and not is_compiled(update):
            with contextlib.suppress(OSError):  # without locks, the work is merely done twice
                fcntl.flock(stack.enter_context(open(CACHE_FOLDER / "lock", "w")), fcntl.LOCK_EX)
            if is_compiled(update):
                stack.close()
        try:
            _sweep_once(update, [2, 2] if update.example_eta else [1, 1], "green_function")
            _sweep_once(update, [2, 1], "density_map")
        except OSError as error:
            raise RunError(
                f"{CACHE_FOLDER}: cannot keep the compiled kernels ({error.strerror}); free some space, or name "
                "another folder in PMWA_CACHE_DIR"
            ) from error
        if CACHE_FOLDER is not None:
            with contextlib.suppress(OSError):
                (CACHE_FOLDER / f"{type(update).__name__}.compiled").touch()
