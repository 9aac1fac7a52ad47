"""Lattices, models, tables and exact diagonalisation, in plain NumPy."""
