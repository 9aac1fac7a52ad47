"""The entropy and the free energy. No sweep measures them: they follow from a scan in temperature."""

import math

from pmwa_dask._observables.family import Family, Range, Scalar
from pmwa_dask._observables.scaling import Scaling

ENTROPY, FREE_ENERGY = "entropy", "free_energy"
_INTEGRATED = Scaling(in_eta=None)  # the integral may pass through other phases

FAMILY = Family(
    scalars={
        ENTROPY: Scalar(
            "S/N",
            None,
            lambda run, event: 0.0,
            range=lambda hamiltonian, eta: Range(0.0, math.log(hamiltonian.states)),
            scaling=_INTEGRATED,
        ),
        FREE_ENERGY: Scalar(
            "F/N", None, lambda run, event: 0.0, range=lambda hamiltonian, eta: Range(), scaling=_INTEGRATED
        ),
    },
    asked=lambda measure: False,
    only=lambda simulation: "in a scan over temperatures, and for no single point",
)
