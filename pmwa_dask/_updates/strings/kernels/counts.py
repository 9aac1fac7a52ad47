"""The columns of what a sweep counts for each level of the potential."""

SITES, LEGS, KINK_ENDS, LOOPS, STEPS = range(5)
