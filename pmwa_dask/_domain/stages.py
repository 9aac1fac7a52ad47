"""Which of a sweep's stages gives its density.

The stages of each sweep are dealt out to as many *hands*, the lowest value to the hand with the highest sum so far.
So the sums stay close together. One hand is drawn at random, whatever it holds, so each of its values is a fair
sample, with the physical variance, and yet their mean is as sharp as that of all stages.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._domain.system import HAND_STREAM, System
from pmwa_dask._observables.density import STAGES

ROUND = 128  # the sweeps after which the sums start again, and another hand is drawn


class Dealer:
    """`sums` are by replica and hand after `done` sweeps, and empty if all are 0."""

    def __init__(self, system: System, done: int = 0, sums: Sequence[Sequence[float]] = ()) -> None:
        self._system, self._done, self.sums = system, done, [list(row) for row in sums]

    def _drawn(self, replica: int, first: int, rounds: int) -> NDArray[np.int64]:
        words = np.random.Philox(self._system.seed_for(replica, HAND_STREAM), counter=first).random_raw(4 * rounds)
        return np.asarray(words[::4] % STAGES, np.int64)  # Philox gives four words for each value of its counter

    def pick(self, stages: NDArray[np.float64]) -> NDArray[np.float64]:
        """For the next sweeps. `stages` is by replica, sweep and stage."""
        replicas, count, _ = stages.shape
        (first, late), self._done = divmod(self._done, ROUND), self._done + count
        if not self.sums and not stages.any():
            return np.zeros((replicas, count))
        rounds = (late + count) // ROUND + 1
        values = np.pad(np.sort(stages), ((0, 0), (late, rounds * ROUND - late - count), (0, 0)))
        values, sums = values.reshape(replicas, rounds, ROUND, STAGES), np.zeros((replicas, rounds, STAGES))
        sums[:, 0] = self.sums or 0.0
        for turn in np.unique((late + np.arange(count)) % ROUND):
            ranks = np.argsort(-sums, kind="stable").argsort()
            values[:, :, turn] = np.take_along_axis(values[:, :, turn], ranks, axis=-1)
            sums += values[:, :, turn]
        self.sums = sums[:, -1].tolist() if sums[:, -1].any() else []
        drawn = np.array([self._drawn(replica, first, rounds) for replica in range(replicas)])
        picked = np.take_along_axis(values, drawn[..., None, None], axis=-1)
        return picked.reshape(replicas, -1)[:, late : late + count]
