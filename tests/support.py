"""Jobs, and short ways to run them."""

import dataclasses
import functools
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import pmwa_dask
from pmwa_dask import Job
from pmwa_dask._domain.sweep import make_domain, observables
from pmwa_dask._domain.system import System
from pmwa_dask._runtime.lane import sweep_lane
from pmwa_dask._store.header import read_header

DATA = Path(__file__).parent / "data"
REFERENCE = json.loads((DATA / "exact.json").read_text())
"""From a dense diagonalisation that shares no code with this project."""

UPDATES = ("strings", "scatter")
PMWA = [sys.executable, "-m", "pmwa_dask"]


def make_job(kind="square", size=(8, 6), boundary="periodic", **keys):
    """The superfluid, with any key changed by its bare name."""
    sections = {
        "model": {"kind": "bosons", "t": 1.0, "V": 3.0, "mu": 1.2},
        "lattice": {"kind": kind, "size": size, "boundary": boundary},
        "run": {"beta": 2.0, "eta": 0.3, "sweeps": 40, "thermalization": 10, "seed": 1},
        "parallel": {"domains": [1] * (len(size) + 1), "tiles": [1] * (len(size) + 1), "replicas": 1},
    }
    for key, value in keys.items():
        sections[next((name for name in sections if key in sections[name]), "run")][key] = value
    return Job(sections)


def reference_job(name, **keys):
    given = REFERENCE[name]["job"]
    model = {key: value for key, value in given["model"].items() if key != "kind"}
    return make_job(**given["lattice"], **model, **given["run"], **keys)


def write_job(path, job):
    lines = []
    for section, keys in job.to_dict().items():
        lines += [f"[{section}]", *(f"{key} = {json.dumps(value)}" for key, value in keys.items()), ""]
    path.write_text("\n".join(lines))
    return path


@functools.cache
def exact_of(job):
    return {name: value.mean for name, value in pmwa_dask.exact(job).points[0].observables.items()}


def system_with(job, copies=1, ticks=None):
    """`copies` puts that many unconnected lattices into one unit cell: the same physics, with more statistics."""
    system = System.of(job)
    bonds = tuple(bond._replace(site_a=n, site_b=n) for n in range(copies) for bond in system.lattice.bonds)
    layout = (
        system.layout if ticks is None else dataclasses.replace(system.layout, extent=(*system.lattice.size, ticks))
    )
    lattice = dataclasses.replace(system.lattice, bonds=bonds, sites_per_cell=copies)
    return dataclasses.replace(system, lattice=lattice, layout=layout)


def domains_of(system):
    return {(0, number): make_domain(system, (0, number)) for number in range(system.layout.domain_count)}


def sample(system, sweeps, thermalization):
    domains = domains_of(system)
    sweep_lane(domains, thermalization)
    series = observables(system, sweep_lane(domains, sweeps))
    copies = system.lattice.sites_per_cell
    return {
        name: values / copies if name in ("worms", "kinks", "vertices") else values for name, values in series.items()
    }


def run_here(job, store=None, **options):
    return pmwa_dask.run(job, store, workers=0, progress=False, **options)


def assert_same_series(first, second):
    """Bit for bit, with the same thermalisation."""
    assert first.points[0].parameters["run"]["thermalization"] == second.points[0].parameters["run"]["thermalization"]
    ours, theirs = first.series(), second.series()
    assert ours.sizes["sweep"] > 0
    assert np.ptp(ours["energy"].values) > 0
    for name in ours:
        np.testing.assert_array_equal(ours[name].values, theirs[name].values, err_msg=name)


def pmwa(*arguments, launcher=(), cwd=None, env=None):
    command = [*launcher, *PMWA, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=os.environ | (env or {}), timeout=240)


def start_pmwa(*arguments, launcher=()):
    """In a process group of its own, as from a shell."""
    command = [*launcher, *PMWA, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True)


def wait_for_header(store, process, condition):
    deadline = time.monotonic() + 180
    while time.monotonic() < deadline:
        assert process.poll() is None, process.communicate()
        try:
            if condition(header := read_header(store)):
                return header
        except pmwa_dask.InputError:
            pass
        time.sleep(0.02)
    raise AssertionError(f"{store} never got there")
