"""The geometry of a lattice: its cells, offsets and waves. No couplings here."""
