"""The encoding of vertices and heads, shared by the tables and the kernels.

A *vertex* acts on the sites a and b of a bond, or on one site. Its *move* is its effect on site a
going up in time; site b changes the other way. Seen from one of its ends, a vertex has a *type*:

    type = ((2 * class + end) * d * d + own state below * d + other state below) * 4 + move of own site

Here d is the most states that a site has.

A *head* is a moving discontinuity: bit `UP` is its direction, and bit `ADDS` says whether it raises
or lowers the state of the legs that it passes.
"""

from typing import Final

STAY: Final = 0
RAISE: Final = 1
LOWER: Final = 2
MOVE_BITS: Final = 2
MOVES: Final = 1 << MOVE_BITS
MOVE_MASK: Final = MOVES - 1

# Classes of vertex. Those of a bond repeat, from FIRST_BOND on, for each kind of bond. After them, those before
# FIRST_BOND repeat for each further site type.
CUT: Final = 0  # one site: a worm, or its diagonal form
SEAM: Final = 1  # joins the top of a site to its bottom where time is periodic
WALL: Final = 2  # the top or bottom of a site at a wall in time
REPELS: Final = 3  # one site: the diagonal vertex of a positive potential
ATTRACTS: Final = 4  # and of a negative one
FIRST_BOND: Final = 5
FREE: Final = 0
A_FROZEN: Final = 1
B_FROZEN: Final = 2
PINNED: Final = A_FROZEN | B_FROZEN
CLASSES_PER_KIND: Final = 4

# A type's role is its class on a site of the first site type, or else one of these.
SITE_OPERATOR: Final = 5  # the diagonal vertex of a bond operator that has both ends on one site
BOND: Final = 6
COUNTED: Final = 7  # a diagonal vertex of a bond whose energy is measured by the number of those

# Each bond has two kinds. Across an open edge or at a vacancy it is absent, and keeps only its share of one-site terms.
PRESENT: Final = 0
ABSENT: Final = 1
PRESENCES: Final = 2

UP: Final = 1
ADDS: Final = 2
HEADS: Final = 4

# The outcome of a scattering, packed in one word. The lowest bits hold the new type at the head's end.
TYPE_MASK: Final = 0xFFFF
OTHER_TYPE_SHIFT: Final = 16
HEAD_SHIFT: Final = 32
CROSSES: Final = 1 << 34
STOPS: Final = 1 << 35

# A type's tally is 1 for a kink, and at a seam its state, shifted. So one sum follows both.
SEAM_TALLY_SHIFT: Final = 32

# The start of a head at a cut is packed too: the new type, and above it the chance, in 2^32, that it starts.
CHANCE_SHIFT: Final = 16

# A head picks one of COLUMNS columns of its row at random, then one of the column's two outcomes.
COLUMN_BITS: Final = 2
COLUMNS: Final = 1 << COLUMN_BITS
THRESHOLD_BITS: Final = 62

# The top random bits alone nearly always decide the *way* out: the outcome's bits from HEAD_SHIFT on.
DIE_BITS: Final = 8
WAYS: Final = STOPS >> HEAD_SHIFT  # those that go on; as a way, it says that the top bits are not enough


def vertex_type(d: int, klass: int, end: int, own: int, other: int, move: int) -> int:
    return (((2 * klass + end) * d + own) * d + other) * MOVES + move


def bond_class(kind: int, frozen: int) -> int:
    return FIRST_BOND + kind * CLASSES_PER_KIND + frozen
