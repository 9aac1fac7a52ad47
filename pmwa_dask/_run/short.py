"""A short point is driven where its domains live, so that its many small blocks need no word with the client."""

from collections.abc import Sequence

from pmwa_dask._host.clock import awake
from pmwa_dask._parallel.executors import InProcess
from pmwa_dask._planning.plan import Plan
from pmwa_dask._run.chain import Chain
from pmwa_dask._run.other_starts import check_other_starts
from pmwa_dask._store.record import Record
from pmwa_dask._sweep.domain import Domain

SECONDS = 4.0
USUAL_THERMALIZATION = 200


def is_short(plan: Plan) -> bool:
    return plan.sweeps(USUAL_THERMALIZATION) * plan.sweep_seconds(1) < SECONDS


def driven(record: Record, domains: Sequence[Domain]) -> Record:
    """To its end, or for about SECONDS."""
    chain = Chain(record, InProcess(domains))
    end = awake() + SECONDS
    block = 1
    while not record.finished and awake() < end:
        count = min(block, chain.longest_block())
        per_sweep = max(chain.advance(count, lambda: None) / count, 1e-9)
        block = max(1, min(8 * block, int(SECONDS / 4 / per_sweep)))
    if record.finished:
        check_other_starts(record)
    return record
