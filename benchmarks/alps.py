"""Our jobs on the square lattice, run by a program of ALPS."""

from __future__ import annotations

import os
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from benchmarks.side_by_side import Measured
from pmwa_dask import Job
from pmwa_dask._model.disorder import present, site_pairs

OUR_NAMES = {
    "Energy Density": "energy_with_source",
    "Density": "density",
    "Stiffness": "stiffness",
    "Susceptibility": "susceptibility",
    "Staggered Magnetization^2": "staggered_structure_factor",
    "Staggered Susceptibility": "staggered_susceptibility",
}
ONE_CELL = """<LATTICES>
<LATTICE name="plane" dimension="2"><BASIS><VECTOR>1 0</VECTOR><VECTOR>0 1</VECTOR></BASIS></LATTICE>
<UNITCELL name="cell" dimension="2">{parts}</UNITCELL>
<LATTICEGRAPH name="sample">
<FINITELATTICE><LATTICE ref="plane"/><EXTENT size="1"/><BOUNDARY type="periodic"/></FINITELATTICE>
<UNITCELL ref="cell"/>
</LATTICEGRAPH>
</LATTICES>"""


class Program(NamedTuple):
    name: str
    thermalization: int
    settings: str = ""

    def __str__(self) -> str:
        return f"{self.name} {self.settings}".strip()


def processor_seconds(process: subprocess.Popen) -> float:
    """Wait for it to end. Two of the programs say with status 1 that their time was up."""
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode not in (0, 1):
        raise SystemExit(f"{process.args[0]} ended with status {process.returncode}")
    return usage.ru_utime


def _parameters(job: Job) -> dict[str, object]:
    model, keys = job.model, {"LATTICE": '"square lattice"', "L": job.lattice.size[0], "T": 1 / job.run.beta}
    if model.kind == "xxz":
        keys |= {"MODEL": '"spin"', "local_S": model.spin, "Jxy": model.Jxy, "Jz": model.Jz}
        return keys | ({"Gamma": 2 * job.run.eta} if job.run.eta else {})
    keys |= {"t": model.t, "V": model.V, "mu": model.mu}
    soft = {"MODEL": '"boson Hubbard"', "U": model.U, "Nmax": model.nmax}
    return keys | (soft if model.nmax > 1 else {"MODEL": '"hardcore boson"'})


def _sample(job: Job) -> str:
    """A diluted lattice as one periodic cell, because ALPS finds no winding on a bare graph."""
    lattice, length = job._hamiltonian.lattice, job.lattice.size[0]
    places, there = lattice.cells()[:, :2], present(job._hamiltonian, lattice.cells()).ravel()
    numbers = there.cumsum()
    parts = [f"<VERTEX><COORDINATE>{x} {y}</COORDINATE></VERTEX>" for x, y in places[there] / length]
    for a, b, bond in site_pairs(job._hamiltonian):
        x, y = (places[a] + bond.step[:2]) // length
        parts += [f'<EDGE><SOURCE vertex="{numbers[a]}"/><TARGET vertex="{numbers[b]}" offset="{x} {y}"/></EDGE>']
    return ONE_CELL.format(parts="\n".join(parts))


def run_alps(programs: Path, program: Program, job: Job, seconds: int, seed: int = 0) -> Measured:
    """Stop it after that time. Its errors are those that it reports."""
    keys = _parameters(job) | {"ALGORITHM": '"loop"', "THERMALIZATION": program.thermalization, "SWEEPS": 10**9}
    keys["SEED"] = seed
    flags = ["-r", "1"] if program.name == "loop" else ["--Tmin", "1", "--Tmax", "1"]
    sites = job.lattice.size[0] ** 2
    in_cell = sites if job.model.dilution else 1  # its densities are per cell
    with tempfile.TemporaryDirectory() as folder:
        if job.model.dilution:
            Path(folder, "sample.xml").write_text(_sample(job))
            keys |= {"LATTICE_LIBRARY": '"sample.xml"', "LATTICE": '"sample"'}
        Path(folder, "job").write_text("".join(f"{k}={v}; " for k, v in keys.items()) + program.settings + "\n{}\n")
        quiet = {"cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        subprocess.run([programs / "parameter2xml", "job"], check=True, **quiet)
        command = [programs / program.name, *flags, "-T", str(seconds), "--write-xml", "job.in.xml"]
        spent = processor_seconds(subprocess.Popen(command, **quiet))
        averages = ElementTree.parse(Path(folder, "job.task1.out.xml")).getroot().findall("AVERAGES/SCALAR_AVERAGE")
    found, count = {}, 0
    for average in averages:
        if (name := OUR_NAMES.get(average.get("name"))) and average.findtext("ERROR"):
            scale = {"staggered_structure_factor": sites, "stiffness": 1}.get(name, in_cell)
            found[name] = [float(average.findtext(part)) / scale for part in ("MEAN", "ERROR")]
            count = int(average.findtext("COUNT"))
    measuring = spent * count / (count + program.thermalization)
    return Measured(measuring, found, spent - measuring)
