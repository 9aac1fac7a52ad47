"""Hamiltonians that were written for other programs, as jobs on a graph."""
