"""Processes that fill the cache of kernels, one for each core. Numba compiles on a single core in each process.

They only save time. Whatever one of them fails to do is done again, with its error, by the process that needs it.
"""

import contextlib
import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Sequence

from pmwa_dask._host.resources import cores
from pmwa_dask._planning.compiler_memory import compilers_that_fit
from pmwa_dask._planning.warm_up import Example, Use, not_compiled, warm_up
from pmwa_dask._worldlines.kernels.cache import CACHE_FOLDER, PACKAGE, has_room

MOST_COMPILERS = 4


def shares_of(examples: Sequence[Example], count: int) -> list[list[Example]]:
    """For at most that many processes. The sweep of a whole lattice takes about as long as all the rest."""
    wholes = [example for example in examples if example.use is Use.WHOLE]
    others = [example for example in examples if example.use is not Use.WHOLE]
    first = min(len(wholes), count - 1 if others else count)
    shares = [wholes[number::first] for number in range(first)]
    shares += [others[number :: count - first] for number in range(count - first)]
    return [share for share in shares if share]


def compile_on_all_cores(examples: Sequence[Example], meanwhile: Callable[[], None] = lambda: None) -> None:
    can_help = bool(examples) and cores() > 1 and CACHE_FOLDER is not None and has_room(CACHE_FOLDER)
    count = min(cores(), MOST_COMPILERS, compilers_that_fit())
    path = os.pathsep.join(map(str, [PACKAGE.parent, *sys.path]))
    with contextlib.ExitStack() as stack:
        processes = []
        for share in shares_of(examples, count) if can_help else ():
            with contextlib.suppress(OSError):
                process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, pickle.dumps(share).hex()],
                    env=os.environ | {"PYTHONPATH": path},
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
                processes.append(stack.enter_context(process))
                stack.callback(process.kill)
        meanwhile()
        for process in processes:
            process.wait()


def load_kernels(
    examples: Sequence[Example],
    meanwhile: Callable[[], None] = lambda: None,
    is_needed_here: Callable[[Example], bool] = lambda example: True,
) -> bool:
    """Into this process. Returns whether some had to be compiled, and `meanwhile` is called only then."""
    if missing := not_compiled(examples):
        compile_on_all_cores(missing, meanwhile)
    for example in filter(is_needed_here, examples):
        warm_up(example)
    return bool(missing)


if __name__ == "__main__":
    gc.disable()  # the compiler makes many objects, and this process is soon over
    for example in pickle.loads(bytes.fromhex(sys.argv[1])):
        warm_up(example)
    os._exit(0)
