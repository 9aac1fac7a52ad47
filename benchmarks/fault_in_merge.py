"""What the fault campaign's workers preload, so that it can strike one in the middle of a merge of clusters."""

import contextlib
import os
import sys
import threading
import time
from pathlib import Path
from typing import Any

ORDER = "PMWA_FAULT_ORDER"
"""The variable that names a file. The next worker to merge removes it, and takes the signal that it holds."""
TREE = "pmwa_dask._updates.clusters.tree"


def obey(order: Path) -> None:
    with contextlib.suppress(FileNotFoundError):
        number = int(order.read_text())
        order.unlink()
        os.kill(os.getpid(), number)


def _arm(order: Path) -> None:
    """Once the run has loaded the kernels. To load them here would delay the worker's start."""
    while not hasattr(sys.modules.get(TREE), "Merger"):
        time.sleep(0.05)
    merger = sys.modules[TREE].Merger
    hand_down = merger.hand_down

    def struck(*arguments: Any) -> Any:
        obey(order)  # the surfaces have gone up, and other domains wait for their labels
        return hand_down(*arguments)

    merger.hand_down = struck


def dask_setup(worker: object) -> None:
    threading.Thread(target=_arm, args=(Path(os.environ[ORDER]),), daemon=True).start()
