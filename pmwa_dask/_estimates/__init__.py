"""From a point's series and bins to the values of its observables."""
