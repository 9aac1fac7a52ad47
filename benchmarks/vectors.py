"""What vector instructions gain in the kernels that are written for them, and whether they change a bit.

python -m benchmarks.vectors

Each set of instructions is compiled in a process of its own, and they take turns. Run it on a processor that has AVX2.
"""

from __future__ import annotations

import hashlib
import json
import os
import platform
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from benchmarks.common import arguments

NUMBERS = 4096
REPEATS = 200
SETS = {"none": {"NUMBA_LOOP_VECTORIZE": "0"}, "this processor's": {}}
if platform.machine() in ("x86_64", "AMD64"):
    SETS["SSE2"] = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": ""}
    SETS["AVX2"] = {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": ""}
_REGISTERS = {512: r"(?:add|mul)[a-z]*\s.*zmm", 256: r"(?:add|mul)[a-z]*\s.*ymm", 128: r"paddq|addpd|add\s+v\d+\.2d"}


def _cases() -> dict[str, tuple[Any, Callable[[], Any]]]:
    """Each kernel, and a call that returns what it has made."""
    from pmwa_dask._worldlines.kernels import alias, candidates, rng, sums

    words, reals = np.zeros(2 * NUMBERS, np.int64), np.zeros(NUMBERS)
    stream = rng.new_stream(np.random.SeedSequence(1))
    values = np.random.default_rng(1).integers(-(2**40), 2**40, NUMBERS)
    picks = alias.alias_table(np.arange(512.0))

    def made(out: Any, kernel: Any, *given: object) -> tuple[Any, Callable[[], Any]]:
        return kernel, lambda: (kernel(*given), out)

    return {
        "random bits": made(words, rng.fill, words[:NUMBERS], stream),
        "exponential gaps": made(reals, candidates.draw_gaps, reals, 1.0, 12345),
        "candidates": made(words, candidates.draw_candidates, words, picks, 2**36, NUMBERS / 2**36, stream),
        "sums of squares": made(reals, sums.sum_of_squares, values, reals),
    }


def serve() -> None:
    """Print the digest and the widest registers of each case, and then the times whenever a line comes in."""
    cases, found = _cases(), {}
    for name, (kernel, call) in cases.items():
        returned, out = call()
        assembly = "".join(kernel.inspect_asm().values())
        bits = next((bits for bits, pattern in _REGISTERS.items() if re.search(pattern, assembly)), 64)
        found[name] = hashlib.sha256(repr(returned).encode() + out.tobytes()).hexdigest(), bits
    print(json.dumps(found), flush=True)
    for _ in sys.stdin:
        times = {}
        for name, (_, call) in cases.items():
            began = time.perf_counter()
            for _ in range(REPEATS):
                call()
            times[name] = (time.perf_counter() - began) / (REPEATS * NUMBERS)
        print(json.dumps(times), flush=True)


def main(argv: Sequence[str] | None = None) -> None:
    turns = arguments(__doc__, turns=15).parse_args(argv).turns
    command = [sys.executable, "-c", "from benchmarks.vectors import serve; serve()"]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with ExitStack() as stack:
        servers = {}
        for name, settings in SETS.items():
            folders = {
                "PMWA_CACHE_DIR": stack.enter_context(tempfile.TemporaryDirectory()),
                "PMWA_SHARED_CACHE_DIR": "",
            }
            servers[name] = stack.enter_context(subprocess.Popen(command, env=os.environ | settings | folders, **pipes))
        compiled = {name: json.loads(server.stdout.readline()) for name, server in servers.items()}
        times: dict[str, list[dict[str, float]]] = {name: [] for name in servers}
        for _ in range(turns):
            for name, server in servers.items():
                print(file=server.stdin)
                times[name].append(json.loads(server.stdout.readline()))
    for case, (digest, _) in compiled["none"].items():
        print(case)
        for name in servers:
            own, bits = compiled[name][case]
            gain = statistics.median(a[case] / b[case] for a, b in zip(times["none"], times[name], strict=True))
            each = 1e9 * statistics.median(turn[case] for turn in times[name])
            same = "the same bits" if own == digest else "OTHER BITS"
            print(f"  {name:<18}registers of {bits:>3} bits, {each:5.2f} ns each, {gain:4.1f} times as fast, {same}")


if __name__ == "__main__":
    main()
