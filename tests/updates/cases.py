"""Small systems of hard-core bosons, whole and divided, on which the updates are compared with exact values."""

from tests.support import make_job, reference_job

# Walls on lattices this small mix slowly, so the divided cases take a large eta.
EMPTY = {"kind": "chain", "size": [8], "V": 1.0, "mu": -4.0, "beta": 2.0, "eta": 0.6}
FLUID = {"size": [3, 3], "beta": 1.5, "eta": 1.0}
ATTRACTIVE = {"size": [4, 2], "V": -1.5, "mu": -3.1, "beta": 1.0, "eta": 0.4}
CUBIC = {"kind": "cubic", "size": [3, 2, 2], "V": 1.0, "mu": 2.0, "beta": 0.5, "eta": 3.0}
RIBBON = {"size": [3, 3], "boundary": ["open", "periodic"], "t": 1.0, "V": 1.0, "mu": 1.0, "beta": 1.5, "eta": 3.0}
TRIANGLES = {"kind": "triangular", "size": [3, 3], "t": 0.25, "V": 1.0, "mu": 1.0, "beta": 0.7, "eta": 3.0}
OPEN = {"kind": "chain", "size": [8], "boundary": "open", "V": 1.0, "mu": 0.4, "beta": 2.0, "eta": 1.0}
CLASSICAL = {"kind": "chain", "size": [6], "t": 0.0, "V": 1.0, "mu": 0.7, "beta": 2.0, "eta": 1.0}
BARE = {"kind": "chain", "size": [6], "t": 0.1, "V": 0.0, "mu": 0.2, "beta": 2.0, "eta": 1.5}

CASES = {
    **{name: (name, {}) for name in ("free-chain", "doubled-rungs", "open-chain", "triangular")},
    "short-chain": (OPEN | {"size": [4], "eta": 0.5}, {}),
    "time": (FLUID, {"domains": [1, 1, 3]}),
    "space-and-time": ("doubled-rungs", {"domains": [2, 1, 2]}),
    "uneven-and-open": (OPEN, {"domains": [3, 2]}),
    "thin": ("free-chain", {"domains": [4, 1]}),
    "corners": (RIBBON, {"domains": [2, 2, 2]}),
    "diagonal-corners": (TRIANGLES, {"domains": [2, 2, 1]}),
    "tiles-in-domains": ("free-chain", {"domains": [2, 1], "tiles": [1, 2]}),
    "nearly-empty": (EMPTY, {}),
    "nearly-empty-divided": (EMPTY, {"domains": [2, 2]}),
    "attractive": (ATTRACTIVE, {}),
    "attractive-divided": (ATTRACTIVE | {"t": 0.5, "eta": 2.5}, {"domains": [2, 1, 2]}),
    "cubic": (CUBIC, {}),
    "cubic-divided": (CUBIC, {"domains": [2, 1, 1, 2]}),
    "no-hopping": (CLASSICAL, {"domains": [2, 2]}),
    "sites-without-vertices": (BARE, {}),
    "slabs-without-vertices": (BARE, {"domains": [2, 3]}),
}


def job_for(case, update, **more):
    physics, layout = CASES[case]
    keys = {"update": update, **layout, **more}
    return reference_job(physics, **keys) if isinstance(physics, str) else make_job(**physics, **keys)
