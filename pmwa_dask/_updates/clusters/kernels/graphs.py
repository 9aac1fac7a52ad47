"""The graphs of the loop algorithm."""

from typing import Final

# What a link does with the legs below and above it.
TURNS: Final = 0  # joins the two below, and the two above; it needs opposite spins
SWAPS: Final = 1  # joins each below to the other site's above; on a diagonal vertex it needs equal spins
BINDS: Final = 2  # joins all four
CUTS: Final = 3  # on one site: parts the leg below from the leg above
HOLDS: Final = 4  # an event of a frozen site: no cluster that touches it can flip
