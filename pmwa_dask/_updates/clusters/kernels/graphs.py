"""The graphs of the loop algorithm: how the legs below and above a vertex are joined."""

from typing import Final

HORIZONTAL_GRAPH: Final = 0  # joins the two below, and the two above; it needs opposite spins
CROSS_GRAPH: Final = 1  # joins each below to the other site's above; on a diagonal vertex it needs equal spins
FROZEN_GRAPH: Final = 2  # joins all four
CUT_GRAPH: Final = 3  # on one site: parts the leg below from the leg above
PINNED_GRAPH: Final = 4  # an event of a site in a wall: no cluster that touches it can flip
