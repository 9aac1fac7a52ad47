"""Where domains live: Dask, MPI, actors and TLS. No physics here."""
