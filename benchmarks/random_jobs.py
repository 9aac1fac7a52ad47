"""Small jobs drawn at random, for the calibration campaign. Each is a function of a seed and its number."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from benchmarks.draw import Draw
from benchmarks.frozen_jobs import FROZEN
from benchmarks.random_terms import with_terms
from pmwa_dask import InputError, Job
from pmwa_dask._job.unused_keys import unused_keys
from pmwa_dask._planning.plan import make_plan
from pmwa_dask._worldlines.on_the_fly import split_of

MOST_STATES = 625
MOST_VERTICES = 1500
USUAL_SWEEPS = 2000
KEYS_OF_CLUSTERS = ("kind", "spin", "Jxy", "Jz", "t", "V", "source")

LADDER = {
    "kind": "custom",
    "sites": 2,
    "bonds": [
        {"from": 0, "to": 0, "offset": [1]},
        {"from": 1, "to": 1, "offset": [1]},
        {"from": 0, "to": 1, "offset": [0], "scale": 2.0},
    ],
}
DIMERS = {
    "kind": "custom",
    "sites": 2,
    "bonds": [{"from": 0, "to": 1, "offset": [0]}, {"from": 1, "to": 0, "offset": [1], "scale": 0.3}],
}
LATTICES = [
    *(({"kind": "chain", "size": [n]}, n) for n in (2, 3, 4, 4, 5, 6, 6, 7, 8, 8, 9)),
    *(({"kind": "square", "size": size}, math.prod(size)) for size in ([2, 2], [3, 2], [4, 2], [4, 2], [3, 3])),
    *(({"kind": "triangular", "size": size}, math.prod(size)) for size in ([2, 2], [3, 2], [3, 3])),
    ({"kind": "cubic", "size": [2, 2, 2]}, 8),
    ({"kind": "honeycomb", "size": [2, 2]}, 8),
    *((cell | {"size": [n]}, 2 * n) for cell in (LADDER, DIMERS) for n in (2, 3, 4)),
]


class _Draw(Draw):
    def model(self) -> tuple[dict[str, Any], int]:
        """With its number of states on a site."""
        hopping = self.logarithmic(0.01, 0.3) if self.chance(0.15) else self.between(0.3, 1.5)
        hopping *= self.one_of(1, -1)
        if self.chance(0.1):
            hopping = 0.0
        if self.chance(0.5):
            spin = self.one_of(0.5, 0.5, 0.5, 1, 1, 1.5, 2)
            model = {"kind": "xxz", "spin": spin, "Jxy": hopping, "Jz": self.coupling(2, 0.15)}
            model |= {"h": self.coupling(1.5, 0.3)} | ({"D": self.coupling(1, 0.3)} if spin > 0.5 else {})
            return model | ({"h_staggered": self.coupling(1, 0)} if self.chance(0.1) else {}), round(2 * spin + 1)
        nmax = self.one_of(1, 1, 1, 2, 2, 3)
        model = {"kind": "bosons", "t": hopping, "V": self.coupling(3, 0.25), "nmax": nmax}
        model["mu"] = round(self.coupling(2.5, 0.1) + model["V"] * self.one_of(0, 1, 1, 2), 2)
        return model | ({"U": self.between(-1, 8)} if nmax > 1 else {}), nmax + 1

    def potential(self, sites: int) -> dict[str, Any]:
        disorder = {"disorder": self.logarithmic(0.001, 3), "disorder_seed": int(self.random.integers(1000))}
        listed = {"potential": self.random.normal(size=sites).round(2).tolist()}
        return self.one_of(disorder, {"trap": self.coupling(0.5, 0)}, listed) if self.chance(0.3) else {}

    def run(self, divided: bool) -> dict[str, Any]:
        """Walls, and the updates without closed loops, need worms: they mostly get a larger eta."""
        span = self.one_of((0.001, 0.3), *[(0.3, 6)] * 6, (6, 50))
        run = {
            "beta": self.logarithmic(*span),
            "eta": 0.0,
            "update": "strings",
            "seed": int(self.random.integers(2**32)),
        }
        if divided or self.chance(0.55):
            update = self.one_of(*["strings"] * 4, "scatter", "wormless")
            many_worms = (divided or update != "strings") and self.chance(0.8)
            run |= {"update": update, "eta": self.logarithmic(*(0.4, 3) if many_worms else (0.02, 2))}
        if self.chance(0.1):
            run["initial"] = self.one_of("empty", "full", "checkerboard", "random")
        # On so small a lattice, walls make a sweep five times as long.
        sweeps = USUAL_SWEEPS // 2 if divided else USUAL_SWEEPS
        target = {"sweeps": 2 * sweeps, "target_error": {"energy": self.logarithmic(0.002, 0.05)}}
        return run | self.one_of(*[{"sweeps": sweeps}] * 3, {"sweeps": 200}, target)

    def parallel(self, size: list[int], divided: bool) -> dict[str, Any]:
        grids = [[1] * (len(size) + 1) for _ in range(2)]
        if divided:
            space, time = self.one_of((2, 1), (2, 1), (2, 1), (1, 2), (1, 3), (2, 2))
            self.one_of(*grids)[int(np.argmax(size))], self.one_of(*grids)[-1] = space, time
        replicas = 2 if not divided and self.chance(0.15) else 1
        return {"domains": grids[0], "tiles": grids[1], "replicas": replicas}

    def measure(self, lattice: dict[str, Any], sites: int, beta: float) -> dict[str, Any]:
        origin = [0] * (len(lattice["size"]) + (sites > math.prod(lattice["size"])))
        beside, time = [1, *origin[1:]], beta * self.one_of(0, 0.25)
        pairs = {"green": ("b", "b+"), "diagonal": ("n", "n")}
        return {"correlators": {name: [[a, beside, time], [b, origin, 0]] for name, (a, b) in pairs.items()}}

    def sections(self) -> dict[str, Any]:
        divided = self.chance(0.2)
        (model, states), run = self.model(), self.run(divided)
        lattice, sites = self.one_of(*(each for each in LATTICES if states ** each[1] <= MOST_STATES))
        return {
            "model": model | self.potential(sites),
            "lattice": lattice | {"boundary": self.one_of("periodic", "periodic", "open")},
            "run": run,
            "parallel": self.parallel(lattice["size"], divided),
        } | ({"measure": self.measure(lattice, sites, run["beta"])} if self.chance(0.05) else {})


def _without_fields(sections: dict[str, Any]) -> dict[str, Any]:
    """The nearest job with no field along z, for `clusters`. It is refused if its sites differ in their neighbours."""
    model = {key: value for key, value in sections["model"].items() if key in KEYS_OF_CLUSTERS}
    sections = sections | {"model": model, "run": sections["run"] | {"update": "clusters"}}
    if model["kind"] == "bosons":
        hamiltonian = Job(sections)._hamiltonian
        model["mu"] = sum(bond.coupling for bond in hamiltonian.bonds) / hamiltonian.lattice.sites_per_cell
    return sections


def _divided_anywhere(job: Job) -> Job:
    """Along one or two of its axes of space and time, in domains or in tiles."""
    choice = np.random.default_rng(job.run.seed)
    lengths = [*job.lattice.size, 3]
    grids = [[1] * len(lengths) for _ in range(2)]
    for axis in choice.choice(len(lengths), choice.integers(1, 3), replace=False):
        grids[choice.integers(2)][axis] = int(choice.integers(2, min(lengths[axis], 3) + 1))
    return job.replace({"parallel.domains": grids[0], "parallel.tiles": grids[1]})


def _as_whole_clusters(sections: dict[str, Any]) -> dict[str, Any]:
    whole = [1] * (len(sections["lattice"]["size"]) + 1)
    run = {key: value for key, value in sections["run"].items() if key != "target_error"} | {"sweeps": USUAL_SWEEPS}
    parallel = {"domains": whole, "tiles": whole, "replicas": 1}
    return _without_fields(
        {"model": sections["model"], "lattice": sections["lattice"], "run": run, "parallel": parallel}
    )


def _with_rare_states(sections: dict[str, Any]) -> dict[str, Any]:
    """Soft-core bosons get as many states as can be diagonalised, and a stronger repulsion."""
    model, sections = sections["model"], sections | {"run": sections["run"] | {"update": "strings"}}
    if "U" in model:
        states = int((MOST_STATES + 0.5) ** (1 / Job(sections)._hamiltonian.lattice.sites))
        sections["model"] = model | {"nmax": min(states - 1, 12), "U": 2 * model["U"] + 4}
    return sections


def _with_walls_and_no_source(sections: dict[str, Any]) -> dict[str, Any]:
    """At zero winding, so that every periodic axis has a wall. The twists of two axes allow no low temperature."""
    run, size = sections["run"], sections["lattice"]["size"]
    tiles = [2 if cells > 3 else 1 for cells in size]
    keys = {"eta": 0.0, "winding": "zero", "update": "auto", "beta": min(run["beta"], 50 if len(size) == 1 else 3)}
    model = _without_fields(sections)["model"] if run["seed"] % 4 == 0 else sections["model"]
    parallel = {"domains": [1] * (len(size) + 1), "tiles": [*tiles, 1], "replicas": 1}
    return {"model": model, "lattice": sections["lattice"], "run": run | keys, "parallel": parallel}


def _with_filling(sections: dict[str, Any]) -> dict[str, Any]:
    """Two in three are canonical, and a third of those have walls. The others tune their field."""
    choice = np.random.default_rng(sections["run"]["seed"])
    is_canonical, is_walled = choice.random(2) < (2 / 3, 1 / 3)
    if is_canonical and is_walled:
        sections = _with_walls_and_no_source(sections)
    job = Job(sections)
    values, sites = job._hamiltonian.site_types.widest.values, job._hamiltonian.lattice.sites
    field, mean, total = job._kind.filling
    if not is_canonical:
        model = {key: value for key, value in sections["model"].items() if key != field}
        density = round(values[0] + np.ptp(values) * choice.uniform(0.1, 0.9), 2)
        return sections | {"model": model | {mean: density}, "run": sections["run"] | {"thermalization": 1000}}
    number = choice.integers(1, sites * (len(values) - 1)) + values[0] * sites
    run = sections["run"] | {"eta": 0.0, "update": "auto", total: number}
    whole = [1] * (len(job.lattice.size) + 1)
    parallel = sections["parallel"] | ({} if is_walled else {"domains": whole, "tiles": whole})
    return {"model": sections["model"], "lattice": sections["lattice"], "run": run, "parallel": parallel}


def _with_dynamics(sections: dict[str, Any]) -> dict[str, Any]:
    arrays = ["dynamic_structure_factor"]
    if sections["run"]["eta"] == 0:
        arrays.append("dynamic_green_function")
    momenta = [[(cells // part) / cells for cells in sections["lattice"]["size"]] for part in (2, 3)]
    return sections | {"measure": {"arrays": arrays, "momenta": momenta, "slices": 5}}


def _with_other_sites(draw: _Draw, sections: dict[str, Any]) -> dict[str, Any]:
    """A cell of two sites with values of their own. Of bosons, half are two species."""
    model, lattice = sections["model"], draw.one_of(LADDER, DIMERS) | {"size": [draw.one_of(2, 3)]}
    if model["kind"] == "xxz":
        own = {"spin": draw.one_of(0.5, 1)} | ({"h": draw.coupling(1, 0)} if model.get("h") else {})
    else:
        own = {"nmax": draw.one_of(1, 2), "U": draw.between(1, 6), "mu": draw.one_of(model["mu"], draw.coupling(2, 0))}
        if draw.chance(0.5):
            lattice |= {"bonds": [*LADDER["bonds"][:2], {"from": 0, "to": 1, "t": 0, "V": draw.coupling(4, 0)}]}
    return sections | {"lattice": lattice | {"sites": [{}, own], "boundary": sections["lattice"]["boundary"]}}


def _with_random_lattice(draw: _Draw, sections: dict[str, Any]) -> dict[str, Any]:
    keys = draw.one_of(["dilution"], ["bond_disorder"], ["dilution", "bond_disorder"])
    drawn = {key: draw.between(0.1, 0.4 if key == "dilution" else 1.0) for key in keys}
    return sections | {"model": sections["model"] | drawn | {"disorder_seed": int(draw.random.integers(1000))}}


def _as_graph(draw: _Draw, sections: dict[str, Any]) -> dict[str, Any]:
    pairs = itertools.combinations(range(sites := draw.one_of(1, 3, 4, 5, 6, 7)), 2)
    bonds = [{"from": a, "to": b, "scale": draw.between(0, 1.5)} for a, b in pairs if draw.chance(0.4)]
    return sections | {"lattice": {"kind": "custom", "size": [1], "sites": sites, "bonds": bonds}}


def _with_long_range(draw: _Draw, sections: dict[str, Any]) -> dict[str, Any]:
    keys = ("Jxy", "Jz") if sections["model"]["kind"] == "xxz" else ("t", "V")
    powers = {f"{key}_power": draw.one_of(2, 3, 6) for key in (keys[1:] if draw.chance(0.6) else keys)}
    return sections | {"model": sections["model"] | powers | {"tail_range": draw.one_of(1.5, 2, 3, 4)}}


def _with_tables(draw: _Draw, sections: dict[str, Any]) -> dict[str, Any]:
    states = Job(sections)._hamiltonian.states
    shapes = {"site_energy": (states,), "bond_energy": (states, states)}
    keys = draw.one_of(["site_energy"], ["bond_energy"], list(shapes))
    tables = {key: draw.random.normal(size=shapes[key]).round(2).tolist() for key in keys}
    return sections | {"model": sections["model"] | tables}


MATERIALS = (_with_other_sites, _with_random_lattice, _as_graph, _with_long_range, _with_tables)


def _of_material(sections: dict[str, Any], number: int) -> dict[str, Any]:
    """Each of those in turn, with the default update. A quarter lose their fields, and a fifth get walls at eta = 0."""
    draw, sections = _Draw(sections["run"]["seed"], 0), {key: v for key, v in sections.items() if key != "measure"}
    sections["model"] = {key: value for key, value in sections["model"].items() if key != "potential"}
    sections = MATERIALS[number % len(MATERIALS)](draw, _without_fields(sections) if draw.chance(0.25) else sections)
    size, is_divided = sections["lattice"]["size"], max(map(max, list(sections["parallel"].values())[:2])) > 1
    sections |= {"run": sections["run"] | {"update": "auto"}, "parallel": draw.parallel(size, is_divided)}
    if draw.chance(0.2) and max(size) > 1:
        sections = _with_walls_and_no_source(sections) | {"model": sections["model"]}
    hamiltonian = Job(sections)._hamiltonian
    if math.prod(hamiltonian.site_types.by_site(lambda site: site.states, hamiltonian.lattice.sites)) > MOST_STATES:
        raise InputError("too large")
    return sections


TWINS = "divided-clusters"  # each job comes twice: whole, and then divided
VARIANTS = {
    "": dict,
    "clusters": _without_fields,
    TWINS: _as_whole_clusters,
    "on-the-fly": _with_rare_states,
    "walls": _with_walls_and_no_source,
    "filling": _with_filling,
    "dynamics": _with_dynamics,
    "materials": dict,
}
WANTED = {"on-the-fly": split_of, "walls": lambda simulation: simulation.layout.has_walls}
TERMS = "terms"
KINDS = (*VARIANTS, TERMS, *FROZEN)


def random_job(seed: int, number: int, only: str = "") -> Job:
    """Jobs that are refused, as for a sign problem, and the slowest ones are drawn again."""
    if only == TWINS and number % 2:
        return _divided_anywhere(random_job(seed, number - 1, only))
    draw = _Draw(seed, number)
    if only in FROZEN:
        return make_plan(Job(FROZEN[only](draw)), 1).job
    while True:
        try:
            sections = with_terms(draw, number) if only == TERMS else VARIANTS[only](draw.sections())
            plan = make_plan(Job(_of_material(sections, number) if only == "materials" else sections), 1)
            unused_keys(plan.job)  # refuses a key that cannot act, such as a trap on a graph
        except InputError:
            continue
        is_wanted = WANTED.get(only, bool)(plan.job._simulation)
        if plan.volume * plan.densities.vertices <= MOST_VERTICES and is_wanted:
            return plan.job
