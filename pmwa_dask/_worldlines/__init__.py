"""From a Hamiltonian to the weights and scattering tables of worldlines, and the kernels that all updates share."""
