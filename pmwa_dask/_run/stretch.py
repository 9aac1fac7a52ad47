"""A point of a scan on one lane is driven where its domains live, in *stretches* of many blocks.

A young chain decides something every few sweeps, and the client could not follow hundreds of those. The record travels
with each stretch, so the client takes over once that is large. By then the decisions are rare.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from pmwa_dask._host.clock import awake
from pmwa_dask._parallel.executors import InProcess
from pmwa_dask._run.chain import Chain
from pmwa_dask._run.other_starts import check_other_starts
from pmwa_dask._run.pace import BLOCK_SECONDS, next_block
from pmwa_dask._store.record import Record
from pmwa_dask._sweep.domain import Domain

RECORD_BYTES = 2**21
"""The most that travel."""


class Stretch(NamedTuple):
    record: Record
    sweeps: int
    seconds: float  # that they took


def driven(
    record: Record, seconds: float, may_check: bool, should_end: Callable[[], bool], domains: Sequence[Domain]
) -> Stretch:
    """For one sweep at least, and that long at most. If `may_check`, a finished point is checked from other starts."""
    chain = Chain(record, InProcess(domains))
    before = record.status.total
    began = awake()
    block = 1
    while True:
        count = min(block, chain.longest_block())
        per_sweep = chain.advance(count, lambda: None) / count
        spent = awake() - began
        if record.finished or should_end() or spent + per_sweep > seconds:
            break
        block = next_block(block, per_sweep, min(BLOCK_SECONDS, seconds - spent))
    if record.finished and may_check and not should_end():
        check_other_starts(record)
    return Stretch(record, record.status.total - before, spent)
