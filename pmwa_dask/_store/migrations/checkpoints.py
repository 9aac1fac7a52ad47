"""The manifest of a checkpoint, and its maps."""

from collections.abc import Sequence
from typing import Any

from pmwa_dask._ndarrays import Reals
from pmwa_dask._statistics.bins import BINS, places


def migrated_manifest(stored: dict[str, Any]) -> dict[str, Any]:
    """Before format 6, each entry had an array of its own name. Before format 5, events were not packed."""
    return {name: {"array": name, "start": 0, "packed": False} | entry for name, entry in stored.items()}


def piece_of_whole_map(whole: Reals, corner: Sequence[int], shape: Sequence[int], count: int, replicas: int) -> Reals:
    """One replica's piece of the bins of `count` measurements.

    Before format 5, a checkpoint had each map whole, as the mean over the replicas. So each replica gets that mean,
    and a sum of squares with the scatter that one replica has about it.
    """
    sums = whole[:, *places(corner, shape, whole.shape[1:])].copy()
    squares_of_mean = sums[:BINS].sum(axis=0) ** 2 / max(count, 1)
    sums[BINS] = squares_of_mean + replicas * (sums[BINS] - squares_of_mean)
    return sums
