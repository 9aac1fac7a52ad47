"""The plain objects that a job compiles to, beside its Hamiltonian: the layout and the measurements."""
