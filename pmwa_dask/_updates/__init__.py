"""The updates."""

from pmwa_dask._updates import scatter, strings

UPDATES = (strings.Loops(), strings.Strings(), scatter.Scatter(), scatter.Wormless())
DEFAULT = strings.Strings.word
