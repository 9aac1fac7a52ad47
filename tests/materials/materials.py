"""Small jobs with sites that differ, disorder in the lattice, graphs, long-range couplings, and tables of energies."""

from tests.materials.cases import xxz
from tests.support import make_job


def bosons(**keys):
    return {"kind": "bosons", "t": 1.0, **keys}


def bond(start, end, *offset, **keys):
    return {"from": start, "to": end, "offset": list(offset), **keys}


def cell(sites, *bonds, size):
    return {"kind": "custom", "sites": sites, "bonds": list(bonds), "size": size}


def alternating(first, second, cells):
    return cell([first, second | {"position": [0.5]}], bond(0, 1, 0), bond(1, 0, 1), size=[cells])


def two_species(first, second, cells, V):
    return cell([first, second], bond(0, 0, 1), bond(1, 1, 1, t=0.8, V=0), bond(0, 1, 0, t=0, V=V), size=[cells])


CHAIN = {"kind": "chain", "size": [8]}
VACANCIES = {"dilution": 0.25, "disorder_seed": 3}
TABLES = {"site_energy": [0.3, 0, 2.0], "bond_energy": [[0, 0.2, 0], [0.5, 1, 0.3], [0, 0, 2.5]]}
MATERIALS = {
    "mixed-spins": alternating({"spin": 0.5}, {"spin": 1, "D": 0.4, "h": -0.2}, 3) | {"model": xxz(J=1.0, h=0.4)},
    "mixed-clusters": alternating({"spin": 1.5}, {"spin": 0.5}, 3) | {"model": xxz(Jxy=1.0, Jz=0.6)},
    "two-species": two_species({"mu": 0.5}, {"nmax": 2, "U": 3.0}, 3, 2.0) | {"model": bosons(V=0.5, mu=1.0)},
    "counterflow": two_species({}, {}, 4, 4.0) | {"model": bosons(mu=1.8)},
    "soft-and-hard": alternating({"nmax": 1}, {"U": 9.0}, 3) | {"model": bosons(V=1.0, mu=3.0, nmax=4, trap=0.2)},
    "diluted-clusters": {"size": [4, 3], "boundary": "open", "model": xxz(J=1.0, **VACANCIES)},
    "diluted-in-fields": CHAIN | {"model": xxz(J=1.0, spin=1, D=0.3, h=0.3, disorder=0.5, **VACANCIES)},
    "diluted-bosons": {"size": [4, 3], "boundary": ["periodic", "open"], "model": bosons(V=2, mu=1.5, **VACANCIES)},
    "random-clusters": CHAIN | {"model": xxz(Jxy=1.5, Jz=0.9, bond_disorder=0.9, disorder_seed=3)},
    "random-bosons": CHAIN | {"model": bosons(V=2.0, mu=1.0, bond_disorder=1.0, disorder_seed=4)},
    "spin-glass": {"size": [3, 3], "boundary": "open", "model": xxz(Jxy=0, Jz=1.0, bond_disorder=3, disorder_seed=1)},
    "free-spin": cell(3, bond(0, 1, 0), bond(1, 0, 1), size=[3]) | {"model": xxz(J=1.0, h=0.5)},
    "one-cell-wide": {"kind": "honeycomb", "size": [4, 1], "model": bosons(V=1.0)},
    "dipoles": {"kind": "chain", "size": [9], "model": bosons(V=3.0, mu=3.0, V_power=3, t_power=3, tail_range=4)},
    "two-powers": {"kind": "chain", "size": [9], "boundary": "open"}
    | {"model": xxz(Jxy=-1.0, Jz=6.0, h=0.5, Jxy_power=2, Jz_power=4, tail_range=8, bond_disorder=0.5, **VACANCIES)},
    "rydberg": {"size": [3, 3], "boundary": "open", "model": bosons(t=0, V=4.0, mu=1.5, V_power=6, tail_range=3)},
    "tables": {"kind": "chain", "size": [6], "beta": 1.0, "model": bosons(nmax=2, mu=1.0, **TABLES)},
    "three-body": {"kind": "chain", "size": [4], "beta": 0.6}
    | {"model": bosons(nmax=3, U=1.0, mu=1.0, site_energy=[0, 0, 0, 4.0])},
}


def material(name, **keys):
    return make_job(**{"beta": 1.5, "update": "auto", "thermalization": 300} | MATERIALS[name] | keys)
