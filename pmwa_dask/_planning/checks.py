"""What a valid job must also satisfy to be sampled, and not just diagonalised."""

import dataclasses

import numpy as np

from pmwa_dask._job.job import Job
from pmwa_dask._lattice.lattice import AXES
from pmwa_dask._mean_field.field import at_field
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.phases import SOURCE, term_with_sign_problem
from pmwa_dask._model.potential import potential_sizes
from pmwa_dask._model.sign_problem import odd_loop
from pmwa_dask._observables import bulk
from pmwa_dask._worldlines.bond_operators import bond_operators_of

MOST_SWEEPS = 10**12  # the series of so many take over 50 TB
MOST_REPLICAS = 10**6
MOST_SITES = 10**18  # they are numbered in 63 bits
SHOWN_SITES = 12  # of a loop


def _spelled_loop(hamiltonian: Hamiltonian) -> str:
    lattice = hamiltonian.lattice

    def spelled(cell: tuple[int, ...], site: int) -> str:
        parts = []
        if max(lattice.size) > 1:
            parts.append(f"({', '.join(map(str, cell[: lattice.axes]))})")
        if lattice.sites_per_cell > 1:
            parts.append(f"site {site}")
        return " ".join(parts)

    places = [spelled(*place) for place in odd_loop(hamiltonian)]
    return " - ".join(places if len(places) <= SHOWN_SITES else [*places[:4], "...", *places[-3:]])


def _check_phases(job: Job) -> None:
    """Of terms that need not be hops."""
    if (term := term_with_sign_problem(job._hamiltonian)) is None:
        return
    cure = "`pmwa exact` takes small lattices"
    if term.name == SOURCE:
        cure = f"set run.eta = 0, or try another model.source. {cure}"
    elif len(term.sites) > 1 and (np.count_nonzero(term.changes(job._hamiltonian.site_types)[0], axis=1) == 1).any():
        cure = f"if a term on fewer of its sites makes up for that, write both as one matrix. {cure}"
    raise job._error(
        term.name or f"model.{job._kind.hopping_key}",
        "a sign problem: no signs or phases of the sites' states make all off-diagonal elements negative, in this "
        f"term and the others at once, so some paths have negative weights; {cure}",
    )


def _check_hops(job: Job) -> None:
    hamiltonian, kind = job._hamiltonian, job._kind
    if hamiltonian.marshall_signs is None:
        if dataclasses.replace(hamiltonian, transverse=0.0).marshall_signs:
            cause = f"a sign problem: a uniform transverse field beside {kind.negative_bonds} gives some paths"
            raise job._error(
                hamiltonian.transverse_name, f"{cause} negative weights. `pmwa exact` takes small lattices"
            )
        opened = dataclasses.replace(hamiltonian.lattice, periodic=(False,) * AXES)
        rings = dataclasses.replace(hamiltonian, lattice=opened).marshall_signs is not None
        loop = "a ring round an odd periodic axis" if rings else "a loop of this lattice"
        shown = _spelled_loop(hamiltonian)
        cure = "use even sizes or an open boundary" if rings else "no change of signs removes that"
        if not (rings or shown):
            cure += " if it repeats within two cells; for a longer period, write a larger cell"
        if shown:
            loop += f", through {shown},"
        raise job._error(
            f"model.{kind.hopping_key}",
            f"a sign problem: {loop} has an odd number of {kind.negative_bonds}, "
            f"so some paths have negative weights; {cure}. `pmwa exact` takes small lattices",
        )
    if job.model.source == "uniform" and not (hamiltonian.transverse or hamiltonian.marshall_signs.uniform):
        raise job._error("model.source", "a sign problem: with these couplings only a staggered source has none")


def _check_signs(job: Job) -> None:
    hamiltonian = job._hamiltonian
    if hamiltonian.other_terms or any(term.name for term in hamiltonian.terms):
        _check_phases(job)
    if not hamiltonian.other_terms:
        _check_hops(job)
    if hamiltonian.spread > 1 and hamiltonian.hopping:
        cause = "a sign problem: above 1, it gives off-diagonal terms random signs. `pmwa exact` takes small lattices"
        raise job._error("model.bond_disorder", cause)


def _check_model(job: Job) -> None:
    _check_signs(job)
    bond_operators = bond_operators_of(job._hamiltonian)
    kind = job._kind
    types = len(job._hamiltonian.site_types.types)
    if (most := bond_operators.most_states) < 2:
        key = "lattice.bonds"
        parts = f"{len(bond_operators.kinds):,} kinds of bond"
        if types > 1:
            key = "lattice.sites"
            parts = f"{types:,} site types and {parts}"
        raise job._error(
            key,
            f"{parts} make the tables too large; give fields that differ from site to site in model.potential, and "
            "use fewer tables of bond energies",
        )
    if job._hamiltonian.states > most:
        key = f"model.{kind.states_key}"
        limit = f"{kind.key_for_states(most):g}"
        key = key if kind.states(vars(job.model)) == job._hamiltonian.states else f"lattice.sites: {kind.states_key}"
        parts = "kinds of bond and site types" if types > 1 else "kinds of bond"
        raise job._error(key, f"must be at most {limit} with this many {parts}, or the tables grow too large")


def largest_key(job: Job) -> str:
    """The one to name if beta and the couplings together are too large."""
    sizes = {key: abs(value) for key, value in job._coordinates.items() if isinstance(value, float)}
    sizes |= {f"model.{key}": size for key, size in potential_sizes(job._hamiltonian).items()}
    cell = job.lattice._cell
    for key, values in (
        ("model.site_energy", [job.model.site_energy or 0.0]),
        ("model.bond_energy", [job.model.bond_energy or 0.0]),
        ("lattice.sites", [value for own in cell.own for _, value in own]),
        ("lattice.bonds", [value for bond in cell.bonds for _, value in bond.couplings]),
    ):
        sizes[key] = max((float(np.abs(value).max()) for value in values), default=0.0)
    sizes |= {term.name: max((abs(each.value) for each in term.elements), default=0.0) for term in job._listed_terms}
    key = max(sizes, key=sizes.__getitem__)
    return "run.temperature" if key == "run.beta" and job.run.temperature else key


def check_length(job: Job) -> None:
    """For a length that is asked for now. A store that was begun with a greater one may still be resumed."""
    asked = max(job.run.sweeps) if isinstance(job.run.sweeps, tuple) else job.run.sweeps  # a formula gives several
    sweeps = None if job.run.target_error else asked  # with a target it is only a bound
    for key, count in ("sweeps", sweeps), ("thermalization", job.run.thermalization):
        if isinstance(count, int) and count > MOST_SWEEPS:
            hint = ". `pmwa resume --sweeps` can extend the run" if key == "sweeps" else ""
            raise job._error(
                f"run.{key}", f"must be at most 1e12, got {count:.3g}; write one such as {key} = 100000{hint}"
            )


def check_runnable(job: Job) -> None:
    if (sites := job._hamiltonian.lattice.sites) > MOST_SITES:
        raise job._error("lattice.size", f"a lattice takes at most 1e18 sites, got {sites:.3g}")
    if isinstance(replicas := job.parallel.replicas, int) and replicas > MOST_REPLICAS:
        raise job._error(
            "parallel.replicas",
            f'must be at most {MOST_REPLICAS:,}, got {replicas:,}; write replicas = "auto" for one on each worker',
        )
    if job.run.sweeps is None:
        hint = " With run.target_error it is the most." if job.run.target_error else ""
        raise job._error("run.sweeps", f"missing: how many sweeps should be measured? Write sweeps = 10000, say.{hint}")
    _check_model(job)
    with job._refusing():
        job._update.check(job._simulation.of_ensemble(at_field(job._ensemble)))
    if job.measure.bulk:
        for obstacle in bulk.obstacles(job._simulation):
            raise job._error("measure.bulk", obstacle)
