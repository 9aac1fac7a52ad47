"""The Hamiltonian and its ensemble, and what follows from them alone: signs, symmetries and disorder."""
