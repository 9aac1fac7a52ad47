"""Sums of many numbers in vector registers, in an order that does not depend on how wide those are."""

from pmwa_dask._ndarrays import Integers, Reals
from pmwa_dask._worldlines.kernels.jit import no_alloc

FEW = 16


@no_alloc
def folded_sum(terms: Reals) -> float:
    """It adds the upper half to the lower, again and again, which spoils the terms."""
    count = len(terms)
    while count > FEW:
        upper = terms[count - count // 2 : count]
        for index in range(len(upper)):
            terms[index] += upper[index]
        count -= len(upper)
    total = 0.0
    for index in range(count):
        total += terms[index]
    return total


@no_alloc
def sum_of_squares(values: Integers, scratch: Reals) -> float:
    for index in range(len(values)):
        scratch[index] = float(values[index]) ** 2
    return folded_sum(scratch[: len(values)])
