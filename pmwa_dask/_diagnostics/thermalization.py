"""When a chain has forgotten its start.

The answer is sought only at fixed lengths, so it depends on the series alone and not on how the sweeps
were grouped into blocks.
"""

from collections.abc import Mapping

from pmwa_dask._statistics.estimate import Series, drifts, is_constant, mean_and_error

FIRST_CHECK = 100
LONGEST = 20_000
WATCHED = ("energy", "order_parameter", "density", "kinks")
HALF_IN_TAUS = 15
DRIFT_IN_ERRORS = 2.5


def next_length(done: int, parts: int) -> int:
    """The first beyond `done` of the lengths that start at FIRST_CHECK, and grow by one part in `parts`."""
    length = FIRST_CHECK
    while length <= done:
        length += length // parts
    return length


def next_check(done: int) -> int:
    """The first length beyond `done` at which to ask `has_settled`."""
    return min(next_length(done, 3), LONGEST)


def has_settled(series: Mapping[str, Series]) -> bool:
    """Whether each series is level over its last two thirds, and its last half many autocorrelation times long.

    All of it is then discarded, so measurement starts three times as late as the chain was seen to be level.
    """
    for name in WATCHED:
        length = series[name].shape[1]
        half, two_thirds = series[name][:, length // 2 :], series[name][:, length // 3 :]
        if is_constant(half):  # whether it is right or frozen, more sweeps would not tell
            continue
        tau = mean_and_error(half)[2]
        level = all(drift <= DRIFT_IN_ERRORS for drift in drifts(two_thirds, (2, 4)))
        if not (level and half.shape[1] >= HALF_IN_TAUS * tau):
            return False
    return True
