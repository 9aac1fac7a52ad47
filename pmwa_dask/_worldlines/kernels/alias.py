"""Walker's alias method, to pick one of many slots in constant time."""

import numpy as np

from pmwa_dask._ndarrays import Reals, Records
from pmwa_dask._worldlines.kernels.jit import kernel

PICK = np.dtype([("threshold", np.uint32), ("below", np.uint32), ("above", np.uint32)])


@kernel
def alias_table(rates: Reals) -> Records:
    """A uniform row and 32 uniform bits pick each index in proportion to its rate, and none of rate zero."""
    used = [index for index in range(len(rates)) if rates[index] > 0]
    total = 0.0
    for index in used:
        total += rates[index]
    table = np.zeros(len(used), PICK)
    share = np.empty(len(used))
    for row, index in enumerate(used):
        table[row]["below"] = table[row]["above"] = index
        share[row] = rates[index] * len(used) / total
    short = [row for row in range(len(used)) if share[row] < 1]
    full = [row for row in range(len(used)) if share[row] >= 1]
    while short and full:
        row = short.pop()
        donor = full[-1]
        table[row]["threshold"], table[row]["above"] = int(share[row] * 2**32), used[donor]
        share[donor] -= 1 - share[row]
        if share[donor] < 1:
            short.append(full.pop())
    return table
