"""Where messages wait for the round that needs them."""

import threading
from collections.abc import Callable

from pmwa_dask._sweep.lane import Mail


class Mailbox:
    def __init__(self) -> None:
        self._rounds: dict[int, list[Mail]] = {}
        self._changed = threading.Condition()

    def put(self, round_: int, mail: Mail) -> None:
        with self._changed:
            self._rounds.setdefault(round_, []).append(mail)
            self._changed.notify_all()

    def take(self, round_: int, count: int, check: Callable[[], None]) -> list[Mail]:
        """Wait for `count` deliveries. `check` is called now and then, and raises if they will never come."""
        with self._changed:
            while len(self._rounds.get(round_, ())) < count:
                if not self._changed.wait(0.2):
                    check()
            return self._rounds.pop(round_, [])
