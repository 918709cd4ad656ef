"""Level 2 of `robust` on the batched kernel against parameterised cvxpy, on the same programs."""

import time
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ...planning.program import Solution
from ...planning.reference import SOLVER
from ...planning.solver import Solver, solve_together
from ...protocols.messages import Award
from ...protocols.timegrid import SLOTS_PER_DAY
from ..loading import load
from ._pool import controllers

_RESERVE_SHARE = 0.03  # of the rating, about what the example sells


def measure(quick: bool = False) -> dict[str, Any]:
    """CPU time per building and replan. ``ratio`` is the kernel's speed-up over cvxpy with ECOS."""
    offices = controllers(
        load("swiss-winter", {"days": 1, "buildings.0.count": 2 if quick else 16})
    )
    for office in offices:
        reserve_kw = np.outer(_RESERVE_SHARE * office.observer.zones.rating_kw, np.ones(96))
        office.holdings.add(Award(0, reserve_kw, reserve_kw, np.zeros(96), np.zeros(96)))
    programs = [office.replan(0, SLOTS_PER_DAY)[2] for office in offices]

    def timed(solver: Solver, repeats: int) -> tuple[list[Solution], float]:
        solutions = solve_together(programs[:1], solver)  # compiles
        seconds = []
        for _ in range(repeats):
            began = time.process_time()
            solutions = solve_together(programs, solver)
            seconds.append(time.process_time() - began)
        return solutions, 1e3 * float(np.median(seconds)) / len(programs)

    with threadpool_limits(limits=1):
        reference, reference_ms = timed("ecos", 1 if quick else 3)
        solutions, kernel_ms = timed("batched", 1 if quick else 15)
    cost, expected = (np.array([one.objective for one in each]) for each in (solutions, reference))
    _, steps, states, inputs = programs[0].gain.shape
    return {
        "ratio": reference_ms / kernel_ms,
        "cvxpy_solver": SOLVER,
        "buildings": len(programs),
        "steps": steps,
        "states": states,
        "inputs": inputs,
        "ms_per_building": {"kernel": kernel_ms, "cvxpy": reference_ms},
        "cost_difference": float(np.abs(cost / expected - 1).max()),
        "fallbacks": sum(int(solution.fell_back.sum()) for solution in solutions),
    }
