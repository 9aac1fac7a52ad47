"""Loading ahead, for a tile whose slots outgrow a core's cache, as where a tail keeps space whole.

Each hot loop is compiled twice, so that a small tile does not pay even for a branch.
"""

from typing import Final

from pmwa_dask._ndarrays import Records
from pmwa_dask._worldlines.kernels.events import Events, slot_of
from pmwa_dask._worldlines.kernels.jit import inner, u64
from pmwa_dask._worldlines.kernels.prefetch import prefetch

MANY_SLOTS: Final = 2**15
AHEAD: Final = 24  # vertices, which take as long as a load from memory


@inner
def is_large(by_slot: Records) -> bool:
    return len(by_slot) > MANY_SLOTS


@inner
def load_ahead(by_slot: Records, events: Events, index: int) -> None:
    """The record of the event that comes a little after that one."""
    prefetch(by_slot, slot_of(events[u64(min(index + AHEAD, len(events) - 1))]))
