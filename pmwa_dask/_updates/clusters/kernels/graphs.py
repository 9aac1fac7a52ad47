"""The graphs of the loop algorithm, which say how the legs below and above a vertex are joined, and their places."""

from typing import Final, NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Bytes, Indices, Records

HORIZONTAL_GRAPH: Final = 0  # joins the two below, and the two above; it needs opposite spins
CROSS_GRAPH: Final = 1  # joins each below to the other site's above; on a diagonal vertex it needs equal spins
FROZEN_GRAPH: Final = 2  # joins all four
CUT_GRAPH: Final = 3  # on one site: parts the leg below from the leg above

# The ends of a slot that are a tile's own sites. Of the two tiles of a bond, that of end a counts it.
BOTH_ENDS: Final = 0
END_A: Final = 1
END_B: Final = 2
NO_END: Final = 3

PLACE: Final = np.dtype(
    [
        ("a", np.uint32),
        ("b", np.uint32),
        ("rule", np.uint16),  # that of a diagonal vertex between spins down
        ("own", np.uint8),  # which ends
        ("stays", np.uint8),  # for `placing`: bit 2 a + b says if a candidate stays between those spins
        # What a rise of end a adds to the tile's own particles, to its staggered order, and to its hops.
        ("particles", np.int8),
        ("staggered", np.int8),
        ("spins_a", np.uint8),
        ("spins_b", np.uint8),
        ("hops", np.int64),  # along the first axis, plus those along the second times 2^32
        ("last_hops", np.int32),
        ("is_cut", np.uint8),
        ("is_pairing", np.uint8),  # its graphs need the spin at end b reversed
    ],
    align=True,
)
"""A slot, with all that clusters need of it."""


class GraphSet(NamedTuple):
    """What a pass needs to know of a tile's Hamiltonian."""

    places: Records  # by slot
    rules: Records
    own_sites: Indices
    spins: Bytes  # by site: its spins 1/2. A vacancy and the halo have none.
    most_spins: int
    cuts: float  # the diagonal ones that the tile has on average, per unit time
    path_weight: float  # of a squared length. It is 0 unless every cluster is one closed loop.
    is_certain: bool  # whether the spins alone decide if a candidate stays, as `placing` needs
    are_horizontal: bool  # whether all graphs are, as `horizontal` needs
    are_frozen: bool  # whether all graphs on bonds are, as `frozen` needs
    has_pairings: bool
