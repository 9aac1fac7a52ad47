"""Tiles, their views of the lattice, and the walls between them."""
