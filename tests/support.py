"""Jobs, and short ways to run them."""

import contextlib
import dataclasses
import functools
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from click.testing import CliRunner

import pmwa_dask
from pmwa_dask import Job, _updates
from pmwa_dask._checkpoints import restored_domain
from pmwa_dask._cli.main import main
from pmwa_dask._domains.system import System
from pmwa_dask._exact.twists import spectrum_of
from pmwa_dask._job.syntax.reading import KEYS
from pmwa_dask._lattice.patch import Patch
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._observables import ARRAYS, SCALARS, series_from
from pmwa_dask._observables.probed import Correlations
from pmwa_dask._planning.warm_up import Example, Use, warm_up
from pmwa_dask._store.checkpoint import Checkpoint
from pmwa_dask._store.header import read_header
from pmwa_dask._sweep.arrays import values_of
from pmwa_dask._sweep.lane import sweep_lane
from pmwa_dask._sweep.phases import make_domain
from pmwa_dask._sweep.totals import total_sums
from pmwa_dask._updates.strings import Strings
from tests.worldlines import Worldlines

DATA = Path(__file__).parent / "data"
REFERENCE = json.loads((DATA / "exact.json").read_text())
"""From a dense diagonalisation that shares no code with this project."""

UPDATES = ("strings", "scatter")
BASIC_SERIES = ("energy", "energy_with_source", "order_parameter", "density", "worms", "kinks", "vertices")
PROBED_ARRAYS = [name for name, array in ARRAYS.items() if not array.is_dynamic]
PMWA = [sys.executable, "-m", "pmwa_dask"]


def make_job(kind="square", size=(8, 6), boundary="periodic", **keys):
    """The superfluid, with any key changed by its bare name."""
    whole = [1] * (np.shape(size)[-1] + 1)
    sections = {
        "model": {"kind": "bosons", "t": 1.0, "V": 3.0, "mu": 1.2},
        "lattice": {"kind": kind, "size": size, "boundary": boundary},
        "run": {"beta": 2.0, "eta": 0.3, "sweeps": 40, "thermalization": 10, "seed": 1, "update": "strings"},
        "parallel": {"domains": whole, "tiles": whole, "replicas": 1},
    }
    sections["model"] = dict(keys.pop("model", sections["model"]))
    if "measure" in keys:
        sections["measure"] = keys.pop("measure")
    for key, value in keys.items():
        sections[next(name for name in KEYS if key in KEYS[name])][key] = value
    return Job(sections)


def reference_job(name, **keys):
    given = REFERENCE[name]["job"]
    return make_job(**given["lattice"] | given["run"] | keys, model=given["model"])


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    return "[" + ", ".join(map(_toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


def write_job(path, job):
    lines = []
    for section, keys in job.to_dict().items():
        lines += [f"[{section}]", *(f"{key} = {_toml(value)}" for key, value in keys.items()), ""]
    path.write_text("\n".join(lines))
    return path


@functools.cache
def exact_of(job):
    """Without the responses, which take longer."""
    spectrum = spectrum_of(job._ensemble)
    return {name: SCALARS[name].exact(spectrum) for name in BASIC_SERIES}


def cases(names, quick, slow=()):
    """Parametrise a test with the cases of `make test`, and those that only `make test-all` adds."""

    def parameter(case, *marks):
        values = case if isinstance(case, tuple) else (case,)
        return pytest.param(*values, marks=marks)

    return pytest.mark.parametrize(
        names, [*map(parameter, quick), *(parameter(case, pytest.mark.slow) for case in slow)]
    )


def slow_cases(*ids):
    """Mark cases of a parametrised test as `slow`, each by its whole id: what pytest shows between the brackets."""

    def decorate(test):
        test.slow_cases = (*getattr(test, "slow_cases", ()), *ids)
        return test

    return decorate


class _Copies(Hamiltonian):
    """Its bonds come copy by copy, which gives all copies the same random factors."""

    @functools.cached_property
    def bonds(self):
        basis = len(self.lattice.positions)
        return tuple(sorted(Hamiltonian.bonds.func(self), key=lambda bond: bond.site_a // basis))


def _with_copies(hamiltonian, copies):
    basis = hamiltonian.lattice.sites_per_cell
    terms = tuple(
        term._replace(sites=tuple(site._replace(number=site.number + copy * basis) for site in term.sites))
        for copy in range(copies)
        for term in hamiltonian.terms
    )
    lattice = dataclasses.replace(hamiltonian.lattice, sites_per_cell=copies * basis)
    tails = tuple(
        dataclasses.replace(
            tail,
            sites=np.concatenate([tail.sites + copy * basis for copy in range(copies)]),
            steps=np.tile(tail.steps, (copies, 1)),
            strengths=np.tile(tail.strengths, copies),
        )
        for tail in hamiltonian.tails
    )
    return _Copies(**hamiltonian.__getstate__() | {"lattice": lattice, "terms": terms, "tails": tails})


def system_with(job, copies=1, ticks=None, measurements=None, twin=False):
    """`copies` puts that many unconnected lattices into one unit cell: the same physics, with more statistics.

    The sweep is that of a run. But a swap of particles and holes acts on all copies at once, so it is rarely taken.
    With a number of `measurements` for each branch, it has a `twin` only if that is asked for.
    """
    system = System.of(job._simulation)
    potential = system.potential and (lambda cells: np.tile(system.potential(cells), copies))
    layout = (
        system.layout if ticks is None else dataclasses.replace(system.layout, extent=(*system.lattice.size, ticks))
    )
    changes = {"start": lambda cells: np.tile(system.start(cells), (1, copies, 1))}
    changes |= {"hamiltonian": _with_copies(system.hamiltonian, copies), "layout": layout, "potential": potential}
    if measurements and isinstance(system.update, Strings):
        changes["update"] = dataclasses.replace(
            system.update, measurements=(measurements, measurements), energy_every=(1, 1), has_twin=(twin, twin)
        )
    return dataclasses.replace(system, **changes)


def without_global_moves(system):
    """Where sites have few events, those moves do much of the sampling, and would dilute a fault of the heads."""
    return dataclasses.replace(system, moves=system.moves._replace(straight=False, flips=False))


def domains_of(system, loops=0.0):
    domains = {(0, number): make_domain(system, (0, number)) for number in range(system.layout.domain_count)}
    for domain in domains.values():
        domain.steer(tuple(np.ravel(loops).tolist()), None)
    return domains


def probed(system, domains):
    """The arrays but for the maps, and the correlators, of the one probed sweep since the last call."""
    frames = [domain.take_frames()[0] for domain in domains.values()]
    return values_of(_whole(system), frames)


@functools.lru_cache(maxsize=2)
def _whole(system):
    return Correlations(system, Patch.whole(system.lattice))


def with_maps(bins, domains):
    """Those bins, with the maps that the domains have gathered."""
    pieces = [domain.meter.pieces(domain.walls) for domain in domains.values()]
    for name in pieces[0]:
        bins.assemble(name, [piece[name] for piece in pieces if piece], 1)
    return bins


def swept(system, domains, sweeps):
    return series_from(system, total_sums(system, sweep_lane(domains, sweeps)))


def sample(system, sweeps, thermalization, loops=0.0, enough=lambda series: True):
    """The basic series, for one copy. They grow by a quarter at a time until they are `enough`."""
    domains = domains_of(system, loops)
    sweep_lane(domains, thermalization)
    copies, parts = system.lattice.sites_per_cell // len(system.lattice.positions), []
    while True:
        parts.append(swept(system, domains, sweeps))
        series = {
            name: np.hstack([part[name] for part in parts]) / (copies if name in ("worms", "kinks", "vertices") else 1)
            for name in BASIC_SERIES
        }
        if enough(series):
            return series
        sweeps = 1 + series["energy"].size // 4


def compile_updates(*words):
    """Before a test starts a clock. Other tests compile a kernel when they first call it."""
    for update in _updates.UPDATES:
        if update.word in words:
            for use in Use:
                warm_up(Example(update, use))


def without_other_starts():
    """Within it, the checks from other starts find nothing. That holds on Dask workers too, but not for `pmwa`."""

    def nothing_found(job, field, reference, setting, sweeps, thermalization):  # local, so workers need not import us
        return {"sweeps": sweeps, "size": list(job.lattice.size), "annealed": 0, "findings": []}

    return mock.patch("pmwa_dask._run.other_starts._check", nothing_found)


def run_here(job, store=None, **options):
    return pmwa_dask.run(job, store, workers=0, progress=False, **options)


def assert_same_series(first, second):
    """Bit for bit, with the same thermalisation and arrays."""
    for point in range(len(first.points)):
        assert first.arrays(point).identical(second.arrays(point))
    assert first.points[0].parameters["run"]["thermalization"] == second.points[0].parameters["run"]["thermalization"]
    ours, theirs = first.series(), second.series()
    assert ours.sizes["sweep"] > 0
    assert ours["energy"].max() > ours["energy"].min()
    for name in ours:
        np.testing.assert_array_equal(ours[name].values, theirs[name].values, err_msg=name)


def pmwa(*arguments, launcher=(), cwd=None, env=None):
    command = [*launcher, *PMWA, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=os.environ | (env or {}), timeout=240)


def start_pmwa(*arguments, launcher=()):
    """In a process group of its own, as from a shell."""
    compile_updates("strings")
    command = [*launcher, *PMWA, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True)


def plain_cluster(workers, threads):
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers, threads_per_worker=threads, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )


@contextlib.contextmanager
def workers_in_threads(workers):
    """A client of workers that start at once, because they are in this process. Their mail still goes by loopback."""
    from distributed import Client, LocalCluster

    keys = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, **keys) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def assert_resumes_on_workers(job, store, grain):
    """With the bits of a run in one process that never stopped."""
    run_here(job.replace({"run.sweeps": 2}), store)
    with workers_in_threads(3) as client:
        assert_same_series(pmwa_dask.run(job, store, client=client, grain=grain, progress=False), run_here(job))


def assert_same_chain(jobs, sweeps):
    """Their worldlines are the same after so many sweeps, and so are their series but for rounding."""
    configurations, series = [], []
    for system in map(system_with, jobs):
        series.append(swept(system, parts := domains_of(system), sweeps))
        configurations.append(Worldlines(parts).changes)
    assert len(configurations[0]) > 50
    for configuration, other in zip(configurations[1:], series[1:], strict=True):
        assert configuration == configurations[0]
        for name, values in series[0].items():
            np.testing.assert_allclose(other[name], values, atol=1e-9, err_msg=name)


def mock_commands(folder, monkeypatch, **scripts):
    """Put these shell scripts first on the path."""
    (folder := folder / "bin").mkdir()
    for name, script in scripts.items():
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)


def stored_point(store):
    return read_header(store).points[0]


def stored_domains(store):
    """Those of the first replica, in the last checkpoint of the first point."""
    point = stored_point(store)
    checkpoint = Checkpoint.of(store, point.checkpoints[0])
    addresses = [(0, number) for number in range(point.job._layout.domain_count)]
    return {address: restored_domain(point.job, checkpoint, 0, address) for address in addresses}


def wait_for_point(store, process, condition):
    deadline = time.monotonic() + 180
    while time.monotonic() < deadline:
        assert process.poll() is None, process.communicate()
        try:
            if condition(point := stored_point(store)):
                return point
        except pmwa_dask.InputError:
            pass
        time.sleep(0.02)
    raise AssertionError(f"{store} never got there")


def invoke(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


CLEAN = """\
[model]
kind = "bosons"  # β and µ in a comment
t = 1.0
V = 3.0
mu = 1.2

[lattice]
kind = "square"
size = [4, 4]

[run]
beta = 16.0
eta = 0.04
sweeps = 100000
"""


ENDLESS = make_job(domains=[2, 1, 1], sweeps=10**6)


def assert_resumes_exactly(store):
    point = stored_point(store)
    job = point.job.replace({"run.sweeps": point.status.sweeps + 5})
    assert_same_series(run_here(job, store), run_here(job))
