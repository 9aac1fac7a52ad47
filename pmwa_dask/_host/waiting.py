"""Waits that can be given up, and how long to wait for a process that is silent."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from typing import TypeVar

from pmwa_dask._input.durations import seconds_in

Result = TypeVar("Result")

POLL_SECONDS = 0.25
PATIENCE = "PMWA_PATIENCE"


def patience(processes: int = 0) -> float:
    """The seconds of silence after which a process is given up. Dask spaces the heartbeats of 200 workers by 1 s."""
    return seconds_in(os.environ.get(PATIENCE) or 30, PATIENCE) + 3 * processes / 200


def start_seconds(processes: int) -> float:
    """Those that a cluster may take to form."""
    return 15 + patience() / 2 + 0.1 * processes


def in_background(function: Callable[[], Result]) -> Future[Result]:
    """The thread does not keep the process alive, so a call that hangs can be left behind."""
    future: Future[Result] = Future()

    def call() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    return future


def result_of(future: Future[Result], check: Callable[[], None], pause: float = POLL_SECONDS) -> Result:
    """`check` is called after each `pause`, and raises to give up."""
    while not future.done() and not wait([future], pause).done:
        check()
    return future.result()


@contextlib.contextmanager
def watchdog(why: Callable[[], str], act: Callable[[str], None]) -> Iterator[None]:
    """Calls `act` as soon as `why` gives a cause. It has a thread of its own, so it works wherever the others hang."""
    ended = threading.Event()

    def watch() -> None:
        while not ended.wait(POLL_SECONDS):
            if cause := why():
                return act(cause)

    threading.Thread(target=watch, name="pmwa-watchdog", daemon=True).start()
    try:
        yield
    finally:
        ended.set()
