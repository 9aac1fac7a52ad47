"""The results of one point, from a run or from exact diagonalisation."""
