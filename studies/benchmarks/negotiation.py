"""How level 1 of `robust` scales: the negotiation beside the central LP, in time and memory.

Every size runs in a process of its own, on one thread, with all agents inline.
"""

import json
import os
import subprocess
import sys
from contextlib import suppress
from typing import Any

import psutil

from ...protocols.errors import RunError
from ..loading import load
from ._pool import first_gate

_ROUNDS = 7
"""The rounds that are timed at every size: two probes, four steps and the confirmation."""
_CENTRAL_CAP_S = 90.0


def measure(quick: bool = False) -> dict[str, Any]:
    """``ratio`` is the time per building at the largest size over that at the smallest.

    ``fixed_rounds`` times the same rounds at each size, and ``to_the_end`` negotiates until the gap
    is proven. The central LP is stopped at the cap, and not tried on larger pools after that.
    """
    sizes = (2, 4) if quick else (16, 160, 1600)
    window = {"duration": "2h"} if quick else {}
    fixed = {"buildings.0.robust": {"rounds": _ROUNDS, "gap": 0.0}}
    timed = [_in_process(size, window | fixed) for size in sizes]
    ended = [_in_process(size, window) for size in sizes[: 1 if quick else 2]]
    central: list[dict[str, Any]] = []
    for size in sizes[:1] if quick else (16, 32, 160, 1600):
        method = {"buildings.0.robust.method": "central"}
        central.append(_in_process(size, window | method, _CENTRAL_CAP_S))
        if central[-1]["stopped"]:
            break
    each = [case["seconds"] / case["buildings"] for case in timed]
    return {
        "ratio": each[-1] / each[0],
        "share_of_central_gain": ended[0]["gain"] / central[0]["gain"],
        "fixed_rounds": timed,
        "to_the_end": ended,
        "central": central,
        "central_cap_s": _CENTRAL_CAP_S,
    }


def _in_process(size: int, changes: dict[str, Any], cap_s: float | None = None) -> dict[str, Any]:
    """The first gate of `swiss-winter`, in a process whose CPU time and memory are watched."""
    changes = {"days": 1, "buildings.0.count": size} | changes
    command = [sys.executable, "-m", __name__, json.dumps(changes)]
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    peak, stopped = 0, False
    with psutil.Popen(command, stdout=subprocess.PIPE, env=os.environ | threads) as child:
        try:
            while child.poll() is None and not stopped:
                with suppress(psutil.NoSuchProcess, psutil.TimeoutExpired):
                    peak = max(peak, child.memory_info().rss)
                    stopped = cap_s is not None and sum(child.cpu_times()[:2]) > cap_s
                    child.wait(0.05)
        finally:
            with suppress(psutil.NoSuchProcess):
                child.kill()
        printed = child.stdout.read()
    case = {"buildings": size, "peak_mb": peak / 1e6, "stopped": stopped}
    if not stopped and not printed:
        raise RunError(f"the benchmark's process for {size} buildings failed")
    return case if stopped else case | json.loads(printed)


def _report(changes: dict[str, Any]) -> None:
    warm_up = {"duration": "15min", "buildings.0.count": 1}
    first_gate(load("swiss-winter", changes | warm_up))
    gate = first_gate(load("swiss-winter", changes))
    print(json.dumps({"seconds": gate.seconds, **gate.outcome}))


if __name__ == "__main__":
    _report(json.loads(sys.argv[1]))
