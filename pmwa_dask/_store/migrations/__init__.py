"""All that is known of earlier formats. The rest of the package sees a store as today's release would have written it.

Each function takes what was read, and returns it in today's form. None writes, and none sweeps.

Two things need no migration. A point goes on with the series that it lists, so code asks which it has. And before
format 5 the walls could go round the lattice, which `walls.home_of` allows for.
"""
