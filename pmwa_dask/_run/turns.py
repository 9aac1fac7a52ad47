"""The points of a scan take turns on the lanes, a thread of the client for each."""

import queue
import threading
from collections.abc import Callable, Mapping, Sequence

from pmwa_dask._errors import Stopped
from pmwa_dask._host.stopping import Stop
from pmwa_dask._planning.plan import Plan


def run_points(plans: Mapping[int, Plan], workers: int, stop: Stop, run: Callable[[int, Sequence[int]], None]) -> None:
    """Call `run` with each point and its lanes, the largest points first, as soon as enough lanes are free.

    When one fails, the others save their state and stop.
    """
    if workers <= 1 or len(plans) == 1:
        for index in plans:
            run(index, ())
            if stop.reason:
                break
        return
    ended: queue.SimpleQueue[tuple[list[int], BaseException | None]] = queue.SimpleQueue()

    def work(index: int, lanes: list[int]) -> None:
        try:
            run(index, lanes)
            ended.put((lanes, None))
        except BaseException as error:
            stop.reason = stop.reason or "the failure of another point"
            ended.put((lanes, error))

    waiting = sorted(plans, key=lambda index: (-min(plans[index].actors, workers), -plans[index].cost))
    free = list(range(workers))
    errors = []
    try:
        while True:
            for index in list(waiting):
                if stop.reason or not free:
                    break
                if (count := min(plans[index].actors, workers)) <= len(free):
                    threading.Thread(target=work, args=(index, free[:count]), daemon=True).start()
                    free = free[count:]
                    waiting.remove(index)
            if len(free) == workers:
                break
            lanes, error = ended.get()
            free = sorted(free + lanes)
            if error:
                errors.append(error)
    except KeyboardInterrupt:
        stop.reason = stop.reason or "an interrupt"
        raise
    if errors:
        raise min(errors, key=lambda error: isinstance(error, Stopped))  # a failure, before the stops that it caused
