"""How level 1 of `robust` scales: the negotiation beside the central LP, in time and memory.

Every case runs in a process of its own, on one thread, with all agents inline.
"""

import json
import os
import subprocess
import sys
from contextlib import suppress
from typing import Any

import psutil

from ...protocols.errors import RunError

_CENTRAL_CAP_S = 75.0


def measure(quick: bool = False) -> dict[str, Any]:
    """``ratio`` is the negotiation's CPU time per building, at the largest size over the smallest.

    Each negotiation runs until its gap is proven, and ``ratio_per_round`` allows for their rounds.
    """
    changes: dict[str, Any] = {"duration": "2h"} if quick else {}
    talks = [_in_process(size, changes) for size in ((2,) if quick else (16, 160, 1600))]
    changes["buildings.0.robust.method"] = "central"
    central: list[dict[str, Any]] = []
    for size in (2,) if quick else (16, 32, 160, 1600):
        central.append(_in_process(size, changes, _CENTRAL_CAP_S))
        if central[-1]["stopped"]:
            break
    first, last = talks[0], talks[-1]
    ratio = (last["seconds"] / last["buildings"]) / (first["seconds"] / first["buildings"])
    return {
        "ratio": ratio,
        "ratio_per_round": ratio * first["rounds"] / last["rounds"],
        "share_of_central_gain": None
        if central[0]["stopped"]
        else first["gain"] / central[0]["gain"],
        "negotiation": talks,
        "central": central,
        "note": f"the central LP is stopped after {_CENTRAL_CAP_S:g} s of CPU time, "
        "and then not tried on a larger pool",
    }


def _in_process(size: int, changes: dict[str, Any], cap_s: float | None = None) -> dict[str, Any]:
    """The first gate of `swiss-winter`, in a process whose CPU time and memory are watched."""
    changes = {"days": 1, "buildings.0.count": size} | changes
    command = [sys.executable, "-m", __name__, json.dumps(changes)]
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    peak, stopped = 0, False
    with psutil.Popen(command, stdout=subprocess.PIPE, env=os.environ | threads) as child:
        try:
            # The first line says that the imports and the compiling are done.
            began_s = sum(child.cpu_times()[:2]) if child.stdout.readline() else 0.0
            while child.poll() is None and not stopped:
                with suppress(psutil.NoSuchProcess, psutil.TimeoutExpired):
                    peak = max(peak, child.memory_info().rss)
                    stopped = cap_s is not None and sum(child.cpu_times()[:2]) - began_s > cap_s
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
    from ..loading import load
    from ._pool import first_gate

    warm_up = {"duration": "15min", "buildings.0.count": 1}
    first_gate(load("swiss-winter", changes | warm_up))
    print("ready", flush=True)
    gate = first_gate(load("swiss-winter", changes))
    print(json.dumps({"seconds": gate.seconds, **gate.outcome}))


if __name__ == "__main__":
    _report(json.loads(sys.argv[1]))
