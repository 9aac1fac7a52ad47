"""What every update's sweep is made of: domains, phases, messages and sums. No Dask here."""
