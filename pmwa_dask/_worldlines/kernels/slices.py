"""The staggered order is read at evenly spaced times, its *slices*."""

from typing import Final

SLICES: Final = 8
