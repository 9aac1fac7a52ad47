"""The cores, their cache, the memory and the open files that this process may use."""

import contextlib
import math
import os
import resource
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

from pmwa_dask._errors import InputError

MEMBERSHIP = Path("/proc/self/cgroup")
CGROUPS = Path("/sys/fs/cgroup")
SECOND_CACHE = Path("/sys/devices/system/cpu/cpu0/cache/index2/size")
USUAL_CACHE_KIB = 1024
MOST_OPEN_FILES = 2**20
MACOS_OPEN_FILES = 10240  # it refuses more, whatever its hard limit says


def _groups(controller: str) -> Iterator[Path]:
    """The folders of our control group and of all above it, in both versions. A batch system limits one midway."""
    lines = MEMBERSHIP.read_text().splitlines() if os.access(MEMBERSHIP, os.R_OK) else []
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            own = PurePosixPath(path.lstrip("/"))
            yield from (CGROUPS / controllers / group for group in (own, *own.parents))


def _numbers(group: Path, *names: str) -> list[int]:
    """Those in these files, or none if a file is missing or says that there is no limit."""
    with contextlib.suppress(OSError, ValueError):
        numbers = [int(word) for name in names for word in (group / name).read_text().split()]
        return numbers if min(numbers) > 0 else []
    return []


def cores() -> int:
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _groups("cpu"):
        if quota := _numbers(group, "cpu.max") or _numbers(group, "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            counts.append(math.ceil(quota[0] / quota[1]))
    return min(counts)


def core_cache() -> int:
    """The bytes of a core's L2 cache. A user may name that of other machines, and only Linux says it."""
    if given := os.environ.get("PMWA_CORE_CACHE_KIB"):
        if not (given.isascii() and given.isdigit() and len(given) < 10):
            raise InputError(f"PMWA_CORE_CACHE_KIB: {given!r} is not a whole number of KiB, such as 1024")
        return 2**10 * int(given)
    with contextlib.suppress(OSError, ValueError):
        return 2**10 * int(SECOND_CACHE.read_text().strip().removesuffix("K"))
    return 2**10 * USUAL_CACHE_KIB


def machine_memory() -> float:
    limits = [psutil.virtual_memory().total]
    for group in _groups("memory"):
        limits += _numbers(group, "memory.max") or _numbers(group, "memory.limit_in_bytes")
    return float(min(limits))


@contextlib.contextmanager
def many_open_files() -> Iterator[int]:
    """Raise the soft limit as far as it goes, and give it. A scheduler holds several connections to each worker."""
    soft, hard = before = resource.getrlimit(resource.RLIMIT_NOFILE)
    highest = MOST_OPEN_FILES if hard == resource.RLIM_INFINITY else hard
    for wanted in (highest, MACOS_OPEN_FILES):
        with contextlib.suppress(OSError, ValueError):
            if 0 <= soft < wanted:
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
                soft = wanted
    try:
        yield soft if soft >= 0 else MOST_OPEN_FILES
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)
