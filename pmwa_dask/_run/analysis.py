"""The results of a run. Its points are analysed while the workers sweep others, so that little is left at its end."""

import contextlib
import queue
import threading
import time
from collections.abc import Iterator, Sequence

from pmwa_dask._host.waiting import in_background
from pmwa_dask._points.point import Analysed
from pmwa_dask._points.sampled import analyse
from pmwa_dask._report.scan_results import ScanResults, combine
from pmwa_dask._store.record import Record

PAUSE = 3
"""After each point, in the time that it took. Points end in crowds, and their workers need the client first."""


class Analysis:
    def __init__(self) -> None:
        self._done: dict[Record, Analysed] = {}
        self._waiting: queue.SimpleQueue[Record | None] = queue.SimpleQueue()

    def begin(self, record: Record) -> None:
        """If it will change no more."""
        if record.finished and not record.awaits_other_starts:
            self._waiting.put(record)

    @contextlib.contextmanager
    def meanwhile(self) -> Iterator[None]:
        """Within it, a thread analyses what has been begun. A point that fails there is left to `results`."""
        ended = threading.Event()

        def work() -> None:
            while (record := self._waiting.get()) and not ended.is_set():
                began = time.thread_time()
                self._done[record] = analyse(record)
                ended.wait(PAUSE * (time.thread_time() - began))

        in_background(work)
        try:
            yield
        finally:
            ended.set()
            self._waiting.put(None)

    def results(self, records: Sequence[Record]) -> ScanResults:
        return combine([self._done.get(record) or analyse(record) for record in records])
