"""The results of one point by exact diagonalisation, and which lattices are small enough for that."""

import math

import numpy as np

from pmwa_dask._diagnostic import Diagnostic
from pmwa_dask._diagnostics.advice import misfit_order
from pmwa_dask._diagnostics.verdict import DECLINED
from pmwa_dask._estimates.arrays import Summary
from pmwa_dask._exact.correlations import ExactCorrelations
from pmwa_dask._exact.field import exact_field
from pmwa_dask._exact.spectrum import Spectrum
from pmwa_dask._exact.twists import spectrum_of
from pmwa_dask._job.job import Job
from pmwa_dask._model.disorder import site_census
from pmwa_dask._model.ensemble import FREE, Ensemble
from pmwa_dask._observables import ARRAYS, SCALARS, dynamics, only_where
from pmwa_dask._observables.correlators import exact_correlator
from pmwa_dask._points.point import Analysed, Point, in_units, spoken_values, tuning_fields
from pmwa_dask._statistics.estimate import Estimate

LARGEST_BASIS = 2**13
LARGEST_COSTLY_BASIS = 2**10
MOST_PLACES = 1024  # for sites, of which most may be vacant
MOST_BITS = 62  # of the number that stands for the occupations of all sites


def _states_in_sector(ensemble: Ensemble) -> float:
    """Of the basis, with the fixed numbers."""
    hamiltonian = ensemble.hamiltonian
    ways = {group: np.ones(1) for group in ensemble.groups}  # by the particles on the sites so far
    for site, count in enumerate(site_census(hamiltonian).counts):
        for _ in range(int(count)):
            group = ensemble.groups[site]
            ways[group] = np.convolve(ways[group], np.ones(hamiltonian.site_types.at(site).states))
    return math.prod(
        own.sum() if group == FREE else own[ensemble.fixed[group].particles] for group, own in ways.items()
    )


def check_small(job: Job) -> None:
    hamiltonian = job._hamiltonian
    costly = ""
    if any(job._ensemble.unwound_axes):
        costly = " at zero winding"
    elif job.measure.arrays or job.measure.correlators:
        costly = " with [measure]"
    basis = LARGEST_COSTLY_BASIS if costly else LARGEST_BASIS
    sites = hamiltonian.lattice.sites
    states = [site.states for site in hamiltonian.site_types.types]
    if sites <= MOST_PLACES:
        counts = np.bincount(hamiltonian.site_types.of_sites, site_census(hamiltonian).counts)
        bits = counts @ np.log2(np.array(states, float))
        if bits <= math.log2(basis + 0.5):
            return
        if job._ensemble.is_canonical and bits <= MOST_BITS:
            if (in_sector := _states_in_sector(job._ensemble)) <= basis:
                return
            limit = f"{basis:,} states{costly}, and the fixed numbers leave {in_sector:,.0f}"
            raise job._error("lattice.size", f"exact diagonalisation takes at most {limit}")
        sites = int(counts.sum())
    most = int(math.log(basis + 0.5, hamiltonian.states))
    limit = f"{most} sites of {states[0]} states{costly}, got {sites}"
    if len(set(states)) > 1:
        limit = f"{basis:,} states of all sites together{costly}, and these {hamiltonian.lattice.sites} sites have more"
    if job._has_auto_nmax:
        limit += f'. "auto" chose the cut-off nmax = {vars(job.model)["nmax"]}; a lower one allows more sites'
    key = "lattice.size" if most > 1 or not job._kind.states_key else f"model.{job._kind.states_key}"
    raise job._error(key, f"exact diagonalisation takes at most {limit}")


def _entropy(exact: Spectrum) -> float:
    return (math.log(exact.partition / exact.twists) + exact.beta * float(exact.gaps @ exact.weights)) / exact.sites


def diagonalise(asked: Job) -> Analysed:
    with asked._refusing():
        job = asked._tuned_to(exact_field(asked._ensemble)) if asked._ensemble.is_tuned else asked
        spectrum = spectrum_of(job._ensemble)
    exact = ExactCorrelations(spectrum, job._measurements)
    scalars = {name: scalar for name, scalar in SCALARS.items() if not only_where(name, job._simulation)}
    values = {name: scalar.exact(spectrum) for name, scalar in scalars.items() if scalar.exact}
    values |= {correlator.name: exact_correlator(correlator, exact) for correlator in job._measurements.correlators}
    estimates = {name: Estimate(float(value), 0.0, 0.0, True) for name, value in values.items()}
    arrays = {name: ARRAYS[name].exact(exact) for name in job.measure.arrays}
    point = Point(
        asked.to_dict(),
        sweeps=0,
        seconds=0.0,
        finished=True,
        observables=spoken_values(job, dict.fromkeys(scalars, DECLINED) | estimates),
        left_out=job._left_out,
        **tuning_fields(asked, job, step=0.0, error=0.0),
    )
    diagnostics = []
    if declined := tuple(name for name, scalar in scalars.items() if not scalar.exact):
        diagnostics.append(Diagnostic("a lattice that can be diagonalised is too small to show them", declined))
    return Analysed(
        job=job,
        asked=asked,
        point=point,
        arrays=in_units(job, {name: Summary(mean, 0 * mean, 0 * mean) for name, mean in arrays.items()}),
        converged=dict.fromkeys(arrays, True),
        warnings=[*diagnostics, *misfit_order(job)],
        parts={name: scalar.ratio.exact_parts(spectrum) for name, scalar in scalars.items() if scalar.ratio},
        entropy=_entropy(spectrum),
        gaps=dynamics.exact_gaps(exact),
    )
