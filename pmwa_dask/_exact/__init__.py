"""Exact diagonalisation of a small lattice."""
