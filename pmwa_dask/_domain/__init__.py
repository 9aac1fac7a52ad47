"""The decomposition, the state of a domain, and the sweep as a list of phases. No Dask here."""
