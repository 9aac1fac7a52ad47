"""Events at rest."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pmwa_dask._sweep.lane import sweep_lane
from pmwa_dask._worldlines.kernels.events import TICK_SHIFT
from pmwa_dask._worldlines.kernels.packing import packed, unpacked
from tests.support import domains_of, make_job, system_with


@given(st.integers(0, 36), st.integers(0, TICK_SHIFT), st.integers(0, 300), st.integers(0, 2**32))
def test_events_come_back_as_they_were(tick_bits, place_bits, count, seed):
    random = np.random.default_rng(seed)
    ticks = np.sort(random.integers(2**tick_bits, size=count))
    events = ticks << TICK_SHIFT | random.integers(2**place_bits, size=count)
    np.testing.assert_array_equal(unpacked(packed(events)), events)


def test_a_tile_rests_in_under_five_bytes_for_each_event():
    domains = domains_of(system_with(make_job(size=[48, 48], beta=16.0, eta=0.04, tiles=[2, 2, 1])))
    sweep_lane(domains, 6)
    for tile in domains[0, 0].tiles:
        assert 4 < tile._events.nbytes / len(tile.events) < 5
