"""Compile the kernels once, rather than in every process at the same time."""

import contextlib
import functools
import time
from collections.abc import Iterator

from pmwa_dask._domains.system import System
from pmwa_dask._host.clock import awake
from pmwa_dask._host.locks import Lock
from pmwa_dask._host.waiting import POLL_SECONDS
from pmwa_dask._job.job import Job
from pmwa_dask._sweep.lane import sweep_lane
from pmwa_dask._sweep.phases import make_domain
from pmwa_dask._sweep.update import Update
from pmwa_dask._worldlines.kernels.cache import CACHE_FOLDER, MARKER, has_room, why_not_kept

LONGEST_TURN = 600.0
"""The seconds after which a process that holds the cache is taken to hang."""


def is_compiled(update: Update) -> bool:
    return CACHE_FOLDER is not None and (CACHE_FOLDER / f"{type(update).__name__}{MARKER}").exists()


def _sweep_once(update: Update, tiles: list[int], array: str) -> None:
    job = {
        "model": dict(update.example_model),
        "lattice": {"kind": "chain", "size": [6], "boundary": "open"},
        "run": {"beta": 1, "eta": update.example_eta, "seed": 0, "update": update.word},
        "parallel": {"domains": [1, 1], "tiles": tiles},
        "measure": {"arrays": [array]},
    }
    domain = make_domain(System.of(Job(job)._simulation), (0, 0))
    domain.steer(domain.setting, 0)
    sweep_lane({(0, 0): domain}, 1)


@contextlib.contextmanager
def _turn_to_compile(update: Update) -> Iterator[None]:
    """Without a turn, the work is merely done twice. On a full disk it has to be, so nobody is kept waiting."""
    with contextlib.ExitStack() as stack:
        deadline = awake() + LONGEST_TURN
        while CACHE_FOLDER is not None and not is_compiled(update) and awake() < deadline:
            try:
                stack.callback(Lock(CACHE_FOLDER / "compiler.lock").close)
                if not has_room(CACHE_FOLDER):
                    stack.close()
                break
            except BlockingIOError:
                time.sleep(POLL_SECONDS)
            except OSError:
                break
        yield


@functools.cache
def warm_up(update: Update) -> None:
    """Run every kernel that this update's domains need. Processes that share the cache take turns to fill it."""
    with _turn_to_compile(update):
        _sweep_once(update, [2, 2] if update.example_eta else [1, 1], "green_function")
        _sweep_once(update, [2, 1], "density_map")
        if CACHE_FOLDER is not None and not why_not_kept():
            with contextlib.suppress(OSError):
                (CACHE_FOLDER / f"{type(update).__name__}{MARKER}").touch()
