"""What one more zone costs in a whole inline day, against one solve by cvxpy and ECOS."""

import tempfile
import time
from typing import Any

from threadpoolctl import threadpool_limits

from ...planning.baseline import baseline_program
from ...planning.solver import solve
from ...protocols.timegrid import SLOTS_PER_DAY
from ..loading import load
from ..running import run
from ..scenario import Scenario, grid_of
from ._round import zones_of


def measure(quick: bool = False) -> dict[str, Any]:
    """``ratio`` is one reference solve over one more zone's 15-minute step, all included."""
    changes = {"duration": "1h", "buildings.0.zones": 4} if quick else {}
    small, large = (load("campus", changes | {"buildings.0.count": count}) for count in (4, 16))
    with threadpool_limits(1):
        _run_seconds(load(small, {"duration": "1h"}))  # loads the compiled kernels
        small_s, large_s = _run_seconds(small), _run_seconds(large)
        solve_s = _reference_seconds(small)
    step_s = (large_s - small_s) / (large.zones - small.zones) / grid_of(small).slots
    return {
        "ratio": solve_s / step_s,
        "zone_step_ms": 1000 * step_s,
        "reference_solve_ms": 1000 * solve_s,
        "run_seconds": {str(small.zones): small_s, str(large.zones): large_s},
    }


def _run_seconds(scenario: Scenario) -> float:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        run(scenario, folder, runtime="inline")
        return time.perf_counter() - began


def _reference_seconds(scenario: Scenario) -> float:
    program = baseline_program(zones_of(scenario).leeway(0, SLOTS_PER_DAY))
    solve(program, "ecos")  # builds the parameterised problem
    began = time.perf_counter()
    solve(program, "ecos")
    return (time.perf_counter() - began) / program.lanes
