"""What docs/design.md says about extending the package."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import pmwa_dask

PACKAGE = Path(pmwa_dask.__file__).parent

OBSERVABLES = """
from pmwa_dask._observables.family import Array, Family, Range, Scalar

FAMILY = Family(
    scalars={
        "kinetic_energy": Scalar(
            "K",
            exact=lambda exact: exact.kinetic / exact.sites,
            effect=lambda run, event: event.kinks / run.volume,
            estimator=lambda run: -run.series["kinks"] / run.volume,
            range=lambda hamiltonian, eta: Range(high=0.0),
        )
    },
    arrays={
        "hole_map": Array(
            "1-$n",
            "position",
            sampled=lambda sweep: 1 - sweep.densities,
            exact=lambda exact: 1 - exact.densities(),
        )
    },
)
"""
MODEL = """
from typing import Annotated

import numpy as np

from pmwa_dask._input.values import whole
from pmwa_dask._job.kinds.kind import Kind, ModelSection, OwnKeys, Real
from pmwa_dask._model.site_types import SiteType
from pmwa_dask._model.terms import hopping, interaction

class _Keys(OwnKeys):
    levels: Annotated[int, whole(2)] = 3
    EJ: Real
    EC: Real = 0.0
    E1: Real = 0.0

class Section(ModelSection, _Keys):
    pass

def _site(keys):
    charge = np.arange(keys["levels"]) - (keys["levels"] - 1) / 2
    return SiteType(charge, np.ones(keys["levels"] - 1), keys["EC"] * charge**2)

ROTORS = Kind(
    "rotors", Section, _site,
    lambda keys: hopping(keys["EJ"] / 2) + interaction(keys["E1"]), ("EJ", "E1"),
    {"density": "charge"},
    {"b": "e^{-i\\\\phi}", "bdag": "e^{i\\\\phi}", "n": "q", "kappa": "C"}, {"EJ": "write EJ = 1"},
    hopping_key="EJ", states=lambda keys: keys["levels"], states_key="levels",
)
"""
UPDATE = """
from pmwa_dask._updates.strings import Strings

class Patient(Strings):
    word = "patient"
"""
ADDED = {
    "_observables": (OBSERVABLES, "\nFAMILIES = (", "added.FAMILY,"),
    "_job/kinds": (MODEL, "for kind in (", "added.ROTORS,"),
    "_updates": (UPDATE, "\nUPDATES = (", "added.Patient(cover=(6.0, 6.0)),"),
}
SCRIPT = """
import json, pmwa_dask
pmwa_dask.__path__.insert(0, "added")
import pmwa_dask._job
pmwa_dask._job.__path__.insert(0, "added/_job")
job = {
    "model": {"kind": "rotors", "EJ": 1.0, "EC": 0.7, "E1": 0.3, "trap": 0.3},
    "lattice": {"kind": "chain", "size": [4], "boundary": "open"},
    "run": {"beta": 1.5, "eta": 0.3, "sweeps": 4000, "seed": 1, "update": "patient"},
    "measure": {"arrays": ["hole_map"], "every": 1},
}
pmwa_dask.run(job, "out", workers=0, progress=False)
found, exact = pmwa_dask.open_results("out"), pmwa_dask.exact(job)
rows = {name: (found[name].mean, found[name].error, exact[name].mean) for name in ("kinetic_energy", "charge")}
holes = found.arrays()["hole_map"], found.arrays()["hole_map_error"], exact.arrays()["hole_map"]
print(json.dumps(rows | {"hole_map": [float(array.values.flat[0]) for array in holes]}))
pmwa_dask.plot("out", "figures")
"""


def test_an_observable_a_model_and_an_update_each_take_one_file_and_one_line(tmp_path):
    for part, (source, place, entry) in ADDED.items():
        assert not re.search(r"\b[Jj]ob\b", source)
        (folder := tmp_path / "added" / part).mkdir(parents=True)
        (folder / "added.py").write_text(source)
        imports = f"\n__path__.append({str(PACKAGE / part)!r})\nfrom . import added\nfrom pmwa_dask"
        registry = (PACKAGE / part / "__init__.py").read_text().replace("\nfrom pmwa_dask", imports, 1)
        (folder / "__init__.py").write_text(registry.replace(place, place + entry, 1))
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for mean, error, exact in json.loads(done.stdout).values():
        assert 0 < error < 0.02
        assert mean == pytest.approx(exact, abs=4 * error)
    assert any("hole" in path.name for path in (tmp_path / "figures").iterdir())


def test_the_examples_are_quoted_from_the_code():
    text = (Path(__file__).parents[2] / "docs" / "design.md").read_text()
    quotes = re.findall(r"```python\n# (\S+)\n(.*?)```", text, re.DOTALL)
    assert len(quotes) == text.count("```python") > 0
    for path, quote in quotes:
        assert not re.search(r"\b[Jj]ob\b", quote), path
        assert " ".join(quote.split()) in " ".join((PACKAGE / path).read_text().split()), path
