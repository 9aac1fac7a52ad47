"""The efficiency of `scatter` and `wormless`, as a multiple of that of `strings`, on 8x8x4 at several eta.

python -m benchmarks.updates
"""

from __future__ import annotations

import pmwa_dask
from benchmarks.common import POINT

NAMES = ("energy", "order_parameter", "density")
ETAS = (0.04, 0.5, 2.0, 8.0)
KEYS = {"lattice.size": [8, 8], "run.beta": 4, "run.sweeps": 12_000, "run.thermalization": 2000}


def efficiencies(eta: float, update: str) -> list[float | None]:
    results = pmwa_dask.run(POINT.replace(KEYS | {"run.eta": eta, "run.update": update}), workers=0, progress=False)
    seconds = results.points[0].seconds
    return [1 / (results[name].error ** 2 * seconds) if results[name].converged else None for name in NAMES]


def main() -> None:
    print(", ".join(NAMES))
    for eta in ETAS:
        base = efficiencies(eta, "strings")
        for update in ("scatter", "wormless"):
            pairs = zip(efficiencies(eta, update), base, strict=True)
            print(
                f"eta = {eta}, {update}:", ", ".join(f"{a / b:.2g}" if a and b else "not converged" for a, b in pairs)
            )


if __name__ == "__main__":
    main()
