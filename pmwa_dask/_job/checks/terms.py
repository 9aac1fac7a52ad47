"""What the terms of a point's Hamiltonian, and its filling, must satisfy on the lattice that it has."""

from collections.abc import Callable

from pmwa_dask._job.checks.consistency import Faults
from pmwa_dask._job.compiling import compiled_measurements, lattice_of
from pmwa_dask._job.fixed_numbers import key_of_fixed, with_its_states
from pmwa_dask._job.kinds import KINDS, spoken
from pmwa_dask._job.kinds.kind import RANDOM_KEYS
from pmwa_dask._job.sections.measure import PAULI_Z
from pmwa_dask._job.sections.schema import Sections
from pmwa_dask._job.terms.couplings import scanned_couplings_of
from pmwa_dask._model.filling import span_of
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.site_types import COUNTS
from pmwa_dask._observables import ARRAYS

MOST_STATES = 2**13  # of a site; checked before its matrices are made


def _random(sections: Sections) -> Faults:
    if (sections.model.dilution or 0) >= 1:
        yield "model.dilution", f"the chance that a site is missing must be below 1, got {sections.model.dilution:g}"
    if any(getattr(sections.model, key) for key in RANDOM_KEYS) and sections.model.disorder_seed is None:
        yield "model.disorder_seed", "missing: write disorder_seed = 1 to pick a sample, or a list to scan samples"


def _tables(sections: Sections) -> Faults:
    cell, kind, shared, states = sections.lattice._cell, KINDS[sections.model.kind], vars(sections.model), []
    for site, own in enumerate(map(dict, cell.own or [()] * len(cell.sites))):
        if foreign := [key for key in own if key not in (*kind.site_keys, "site_energy", kind.filling.total)]:
            known = ", ".join(filter(None, (*kind.site_keys, kind.filling.total))) or "only site_energy"
            yield "lattice.sites", f"site {site}: this model's sites have {known}, and no {foreign[0]}"
        states.append(kind.states(keys := shared | own))
        if states[-1] > MOST_STATES:
            yield (
                f"lattice.sites: {kind.states_key}" if kind.states_key in own else f"model.{kind.states_key}",
                f"must be at most {kind.key_for_states(MOST_STATES):g} for `pmwa exact`, and much less for a run",
            )
        if (given := keys["site_energy"]) and len(given) != states[-1]:
            yield (
                f"lattice.sites: site {site}: site_energy" if "site_energy" in own else "model.site_energy",
                f"expected {states[-1]} energies, one for each state {kind.with_states(keys)}, got {len(given)}",
            )
    for number, bond in enumerate(cell.bonds, 1):
        own = dict(bond.couplings)
        table, shape = own.get("bond_energy", sections.model.bond_energy), (states[bond.start], states[bond.end])
        if table and (len(table), len(table[0])) != shape:
            yield (
                f"lattice.bonds: bond {number}: bond_energy" if "bond_energy" in own else "model.bond_energy",
                f"expected {shape[0]} rows of {shape[1]} energies, for the states at the two ends of a bond, got "
                f"{len(table)} of {len(table[0])}",
            )


def _are_spins_half(sections: Sections) -> bool:
    kind, keys = KINDS[sections.model.kind], vars(sections.model)
    return all(
        kind.site(keys | dict(own)).values.tolist() == [-0.5, 0.5] for own in {*sections.lattice._cell.own} or [()]
    )


def _pauli_matrices(sections: Sections) -> Faults:
    for name, factors in sections.measure.correlators:
        if any(factor.operator == PAULI_Z for factor in factors) and not _are_spins_half(sections):
            counts = spoken(COUNTS, sections.model.kind)
            yield f"measure.correlators: {name}", f'"Z" is the Pauli matrix of a spin 1/2; here write "{counts}"'


def _fields(sections: Sections) -> Faults:
    """The diagonal of an Ising instance shares its bonds' unit, so it has a meaning only beside Ising bonds."""
    if (fields := sections.lattice.fields) is None:
        return
    cell, keys = sections.lattice._cell, vars(sections.model)
    if len(fields) != len(cell.sites):
        yield "lattice.fields", f"expected {len(cell.sites)} numbers, one for each site of the cell, got {len(fields)}"
    is_ising = sections.model.kind in ("ising", "xxz") and _are_spins_half(sections)
    of_bonds = {key for bond in cell.bonds for key, _ in bond.couplings} - {"scale"}
    if not is_ising or any(map(keys.get, ("Jxy", "Jx", "Jy"))) or keys["bond_energy"] or of_bonds:
        yield (
            "lattice.fields",
            "these, or the lines of lattice.bonds that join a site to itself, are the fields of an Ising model. They "
            'need model.kind = "ising", or "xxz" with spin = 0.5 and Jxy = 0, and bonds with only weights; for another '
            "model, give the fields in model.potential",
        )


def _long_range(sections: Sections, hamiltonian: Callable[[], Hamiltonian]) -> Faults:
    if KINDS[sections.model.kind].powers(sections.model):
        has_tails = hamiltonian().tails  # which refuses a range that does not fit
        cure = "write a number for model.tail_range"
        if has_tails and sections.model.bond_disorder:
            yield "model.bond_disorder", f"a tail with no cut-off cannot have a factor on each pair; {cure}"
        if has_tails and sections.run.winding == "zero" and any(hamiltonian().lattice.rings):
            yield "run.winding", f'"zero" takes a wall in space, which a tail with no cut-off would cross; {cure}'


def _further_terms(sections: Sections, hamiltonian: Callable[[], Hamiltonian]) -> Faults:
    keys = vars(sections.model)
    for key in ("Jx", "Jy"):
        if keys.get(key) is not None and keys["Jxy"]:
            yield f"model.{key}", f"Jx and Jy stand in place of Jxy; remove {'J' if keys['J'] else 'Jxy'}"
        if keys.get(key) is not None and keys["Jxy_power"]:
            yield f"model.{key}", "only Jxy and Jz have tails; write Jxy, or list further neighbours in lattice.bonds"
    scanned = scanned_couplings_of(sections.model.terms or ())
    for name in (name for name, _ in sections.measure.correlators if f"model.{name}" in scanned):
        yield f"measure.correlators: {name}", "this is the column of a scanned coupling; choose another name"
    if sections.model.terms or any(KINDS[sections.model.kind].terms(keys, lattice_of(sections.lattice))):
        hamiltonian()  # which refuses a term that does not fit, or is not Hermitian


def _staggered_field(sections: Sections, hamiltonian: Callable[[], Hamiltonian]) -> Faults:
    if getattr(sections.model, "h_staggered", None) and hamiltonian().sublattices is None:
        yield "model.h_staggered", "this lattice is not bipartite; give the fields in model.potential"


def _without_source(sections: Sections, hamiltonian: Callable[[], Hamiltonian]) -> Faults:
    for name in (name for name in sections.measure.arrays if ARRAYS[name].is_dynamic and ARRAYS[name].off_diagonal):
        if hamiltonian().eta:
            key = hamiltonian().source_key
            yield (
                "measure.arrays",
                f"{name} needs {key} = 0; with a source or a transverse field, ask for green_function",
            )


def _filling(sections: Sections, hamiltonian: Callable[[], Hamiltonian]) -> Faults:
    mean_key = KINDS[sections.model.kind].filling.mean
    if key := key_of_fixed(sections):
        hamiltonian()  # which refuses a number that cannot be held
        if compiled_measurements(sections).is_off_diagonal:
            instead = f", or tune the mean with model.{mean_key}" if key.startswith("run.") else ""
            yield key, f"the raising and lowering operators in [measure] would change it; leave those out{instead}"
    elif (mean := getattr(sections.model, mean_key, None)) is not None:
        (low, _, high), sites = span_of(hamiltonian()), hamiltonian().lattice.sites
        if not low < mean * sites < high:
            limits = f"between {low / sites:g} and {high / sites:g} {with_its_states(sections)}"
            yield f"model.{mean_key}", f"must lie {limits}, got {mean:g}"


def faults_of_terms(sections: Sections, hamiltonian: Callable[[], Hamiltonian]) -> Faults:
    """The Hamiltonian is asked for only once it can be made, and only if a check needs it."""
    for faults in _random, _tables, _fields, _pauli_matrices:
        yield from faults(sections)
    for later in _long_range, _further_terms, _staggered_field, _without_source, _filling:
        yield from later(sections, hamiltonian)
