"""The keys of a scan along which a critical point may lie. Keys that follow one another make one axis."""

import collections
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pmwa_dask._fits.records import Sample
from pmwa_dask._job.kinds import KINDS

FEWEST_VALUES = 3
TEMPERATURES = ("beta", "temperature")
_NO_AXES = ("size", "disorder_seed", "nmax", "spin", "tail_range")  # as endings, since a site may have its own
_USUAL_FOLLOWERS = (*(kind.filling.field for kind in KINDS.values()), *TEMPERATURES, "eta")
_ROUNDING = 1e-9


class Plane(NamedTuple):
    """Samples that differ in `key`, in what follows it, and in the scale: the size or eta."""

    key: str
    at: dict[str, Any]  # the other scanned keys
    samples: Sequence[Sample]
    beta_follows_scale: bool


def _count(samples: Sequence[Sample], *keys: str) -> int:
    return len({tuple(sample.place[key] for key in keys) for sample in samples})


def _follows(samples: Sequence[Sample], key: str, other: str) -> bool:
    """Whether one is a multiple of a power of the other. Points keep only their numbers, and not their formulas."""
    if other == "size" or not _count(samples, key, other) == _count(samples, key) == _count(samples, other):
        return False
    pairs = np.abs([pair for pair in {(each.place[key], each.place[other]) for each in samples} if any(pair)])
    if not pairs.all():
        return False
    x, y = np.log(pairs).T
    line = np.column_stack([np.ones_like(x), x])
    return bool(np.abs(line @ np.linalg.lstsq(line, y)[0] - y).max() < _ROUNDING)


def planes(samples: Sequence[Sample], scale: str) -> Iterator[Plane]:
    """For each axis, and each set of values of the other keys. Beta counts as no key where it follows the scale."""
    scanned = [key for key in samples[0].place if key != scale and _count(samples, key) > 1]
    with_scale = [key for key in scanned if _count(samples, key, scale) == _count(samples, scale)]
    tied = [key for key in with_scale if key in TEMPERATURES]
    free = [key for key in scanned if key not in tied]
    taken = set(with_scale)
    for key in sorted(free, key=lambda key: key in _USUAL_FOLLOWERS):
        if key in taken or key.endswith(_NO_AXES) or _count(samples, key) < FEWEST_VALUES:
            continue
        fixed = [other for other in free if other != key and not _follows(samples, key, other)]
        taken.update(other for other in free if other not in fixed)
        groups = collections.defaultdict(list)
        for sample in samples:
            groups[tuple(sample.place[other] for other in fixed)].append(sample)
        for at, group in groups.items():
            yield Plane(key, dict(zip(fixed, at, strict=True)), group, bool(tied))
