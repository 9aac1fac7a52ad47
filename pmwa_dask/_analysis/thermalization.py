"""When a chain has forgotten its start.

The answer is sought only at fixed lengths, so it depends on the series alone and not on how the sweeps
were grouped into blocks.
"""

from __future__ import annotations

from collections.abc import Mapping

from pmwa_dask._analysis.estimate import Series, drift, mean_and_error

FIRST_CHECK = 64
LONGEST = 20_000
WATCHED = ("energy", "order_parameter", "density", "kinks")
HALF_IN_TAUS = 15
DRIFT_IN_ERRORS = 2.5


def next_check(done: int) -> int:
    """The first length beyond `done` at which to ask `has_settled`."""
    length = FIRST_CHECK
    while length <= done:
        length += length // 3
    return min(length, LONGEST)


def has_settled(series: Mapping[str, Series]) -> bool:
    """Whether the later half of each series is level and many autocorrelation times long.

    All of it is then discarded, so measurement starts twice as late as the chain was seen to be level.
    """
    for name in WATCHED:
        half = series[name][:, series[name].shape[1] // 2 :]
        tau = mean_and_error(half)[2]
        if not (half.shape[1] >= HALF_IN_TAUS * tau and drift(half) <= DRIFT_IN_ERRORS):
            return False
    return True
