"""What the terms of a point's Hamiltonian, and its filling, must satisfy on the lattice that it has."""

from pmwa_dask._job.consistency import Faults
from pmwa_dask._later import Job
from pmwa_dask._models.kind import is_random
from pmwa_dask._observables import is_off_diagonal
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.sorts import span_of
from pmwa_dask._physics.tails import powers_of


def _random(job: Job) -> Faults:
    if (job.model.dilution or 0) >= 1:
        yield "model.dilution", f"the chance that a site is missing must be below 1, got {job.model.dilution:g}"
    if is_random(job) and job.model.disorder_seed is None:
        yield "model.disorder_seed", "missing: write disorder_seed = 1 to pick a sample, or a list to scan samples"


def _tables(job: Job) -> Faults:
    cell, kind, shared, states = job.lattice._cell, job._kind, vars(job.model), []
    for site, own in enumerate(map(dict, cell.own or [()] * len(cell.sites))):
        if foreign := [key for key in own if key not in (*kind.site_keys, "site_energy")]:
            yield (
                "lattice.sites",
                f"site {site}: this model's sites have {', '.join(kind.site_keys)}, and no {foreign[0]}",
            )
        states.append(kind.states(keys := shared | own))
        if (given := keys["site_energy"]) and len(given) != states[-1]:
            yield (
                f"lattice.sites: site {site}: site_energy" if "site_energy" in own else "model.site_energy",
                f"expected {states[-1]} energies, one for each state with {kind.states_key} = "
                f"{keys[kind.states_key]:g}, got {len(given)}",
            )
    for number, bond in enumerate(cell.bonds, 1):
        table, shape = (
            dict(bond.couplings).get("bond_energy", job.model.bond_energy),
            (states[bond.start], states[bond.end]),
        )
        if table and (len(table), len(table[0])) != shape:
            yield (
                "model.bond_energy" if table is job.model.bond_energy else f"lattice.bonds: bond {number}: bond_energy",
                f"expected {shape[0]} rows of {shape[1]} energies, for the states at the two ends of a bond, got "
                f"{len(table)} of {len(table[0])}",
            )


def _fields(job: Job) -> Faults:
    """The diagonal of an Ising instance shares its bonds' unit, so it has a meaning only beside Ising bonds."""
    if (fields := job.lattice.fields) is None:
        return
    cell, keys = job.lattice._cell, vars(job.model)
    if len(fields) != len(cell.sites):
        yield "lattice.fields", f"expected {len(cell.sites)} numbers, one for each site of the cell, got {len(fields)}"
    spins = {dict(own).get("spin", keys.get("spin")) for own in cell.own or [()]}
    of_bonds = {key for bond in cell.bonds for key, _ in bond.couplings} - {"scale"}
    if spins != {0.5} or keys.get("Jxy") or keys["bond_energy"] or of_bonds:
        yield (
            "lattice.fields",
            "these, or the lines of lattice.bonds that join a site to itself, are the fields of an Ising model. They "
            'need model.kind = "xxz" with spin = 0.5 and Jxy = 0, and bonds with only weights; for another model, '
            "give the fields in model.potential",
        )


def _tails(job: Job) -> Faults:
    if powers_of(job):
        if job.model.tail_range is None:
            yield "model.tail_range", "missing: write how far the tail reaches, such as tail_range = 3"
        Lattice.of(job)  # which refuses a range that does not fit


def _filling(job: Job) -> Faults:
    kind, run = job._kind, job.run
    _, mean_key, total_key = kind.filling
    mean, total = getattr(job.model, mean_key, None), getattr(run, total_key, None)
    if mean is None and total is None:
        return
    (low, _, high), sites = span_of(job), Lattice.of(job).sites
    with_states = f"with model.{kind.states_key} = {getattr(job.model, kind.states_key):g}"
    with_states = "with these sites" if job.lattice._cell.own else with_states
    with_states += f" and the vacancies of seed {job.model.disorder_seed}" * bool(job.model.dilution)
    if mean is not None and not low < mean * sites < high:
        yield f"model.{mean_key}", f"must lie between {low / sites:g} and {high / sites:g} {with_states}, got {mean:g}"
    if total is None:
        return
    key, instead = f"run.{total_key}", f"or tune the mean with model.{mean_key}"
    if not (low <= total <= high and (total - low).is_integer()):
        yield (
            key,
            f"must be from {low:.15g} to {high:.15g} in steps of 1 on {sites} sites {with_states}, got {total:.15g}",
        )
    if run.eta:
        yield key, f"a source changes it; set run.eta = 0, {instead}"
    if is_off_diagonal(job.measure):
        yield key, f"the raising and lowering operators in [measure] would change it; leave those out, {instead}"


def faults_of_terms(job: Job) -> Faults:
    for faults in (_random, _tables, _fields, _tails, _filling):
        yield from faults(job)
