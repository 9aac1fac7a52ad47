"""What went wrong on the way: in thermalisation, in the tuning of mu or h, or in the update."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pmwa_dask._diagnostic import Change, Diagnostic, raising
from pmwa_dask._diagnostics.chain import Chain
from pmwa_dask._estimates.field_tuning import WIDEST_MISS, room_in
from pmwa_dask._statistics.estimate import mean_and_error

MISS_IN_ERRORS = 3.0


def unsettled(chain: Chain) -> Iterator[Diagnostic]:
    if not chain.status.settled:
        yield Diagnostic(
            "the chain had not settled after {sweeps} sweeps of automatic thermalisation",
            found={"sweeps": chain.status.thermalization},
            changes=(Change("run.thermalization", "set {key} higher"), raising(chain.run.hamiltonian.source_key)),
        )


def of_update(chain: Chain) -> Iterator[Diagnostic]:
    yield from chain.simulation.update.diagnostics(chain.status.update)


def mistuned(chain: Chain) -> Iterator[Diagnostic]:
    if (wanted := chain.asked.density) is None:
        return
    mean, error, _ = mean_and_error(chain.run.series["density"])
    if abs(mean - wanted) > WIDEST_MISS * room_in(chain.asked) + MISS_IN_ERRORS * np.nan_to_num(error):
        keys = chain.filling
        yield Diagnostic(
            "the tuned {field} gives {mean:.4g}, and model.{key} is {wanted:.4g}",
            found={"field": keys.field, "mean": mean, "key": keys.mean, "wanted": wanted},
            changes=(
                raising("run.thermalization"),
                Change(f"run.{keys.total}", "if two phases coexist there, fix {key}"),
            ),
        )


def biased_paths(chain: Chain) -> Iterator[Diagnostic]:
    if chain.fault_of_paths:
        yield replace(chain.fault_of_paths, names=("order_susceptibility", "bulk_order_susceptibility"))
