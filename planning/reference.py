"""The program of `Program`, stated in cvxpy and solved one lane at a time."""

import warnings
from functools import lru_cache
from typing import Any

import cvxpy as cp
import numpy as np

from ..protocols.arrays import Floats
from .program import Program

if "ECOS" in cp.installed_solvers():
    # ECOS calls a solution inaccurate when it meets only the looser of two sets of tolerances.
    # The defaults of that set, near 1e-4, are too loose to accept.
    SOLVER = "ECOS"
    _OPTIONS = {"max_iters": 200, "abstol_inacc": 1e-6, "reltol_inacc": 1e-6, "feastol_inacc": 1e-6}
else:
    SOLVER = "CLARABEL"
    _OPTIONS = {"reduced_tol_gap_abs": 1e-6, "reduced_tol_gap_rel": 1e-6, "reduced_tol_feas": 1e-6}


def solve_lane(program: Program, lane: int) -> Floats | str:
    """The optimal ``(steps, inputs)`` of one lane, or the reason why the solver has none."""
    _, steps, states, inputs = program.gain.shape
    curvature = None if program.curvature is None else program.curvature[lane]
    curved = curvature is not None and bool(curvature.any())
    rows = 0 if program.rows is None else program.rows.shape[2]
    outputs = program.sensor.shape[1]
    problem = _problem(steps, states, inputs, outputs, rows, curved, program.feed is not None)

    low, high = program.low[lane], program.high[lane]
    values = {
        "decay": np.tile(program.decay[lane], (steps, 1)),
        "sensor": program.sensor[lane],
        "has_low": np.isfinite(low).astype(float),
        "has_high": np.isfinite(high).astype(float),
        "low": np.where(np.isfinite(low), low, -1.0),
        "high": np.where(np.isfinite(high), high, 1.0),
    }
    if curvature is not None:
        values["root_curvature"] = np.sqrt(curvature)
    for name, parameter in problem.param_dict.items():
        field, _, column = name.partition(":")
        value = values[field] if field in values else getattr(program, field)[lane]
        parameter.value = value[..., int(column)] if column else value

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=SOLVER, warm_start=False, enforce_dpp=True, **_OPTIONS)
    except cp.SolverError:
        return f"{SOLVER} stopped on a numerical error"
    if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        return "its hard constraints are infeasible"
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return f"{SOLVER} stopped with status {problem.status}"
    return np.array(problem.var_dict["u"].value)


@lru_cache(maxsize=32)
def _problem(
    steps: int, states: int, inputs: int, outputs: int, rows: int, curved: bool, fed: bool
) -> cp.Problem:
    """The formula in `Program`'s docstring, with its data as parameters of the same names."""
    u = cp.Variable((steps, inputs), name="u")
    x = cp.Variable((steps + 1, states))
    y = cp.Variable((steps, outputs))
    under = cp.Variable((steps, outputs), nonneg=True)
    over = cp.Variable((steps, outputs), nonneg=True)

    def each_step(name: str, width: int) -> cp.Parameter:
        return cp.Parameter((steps, width), name=name)

    def times_u(name: str, height: int) -> Any:
        """``matrix_k u_k`` for all k. Each column of the matrix is one parameter."""
        return sum(
            cp.multiply(each_step(f"{name}:{j}", height), u[:, [j] * height]) for j in range(inputs)
        )

    sensor = cp.Parameter((outputs, states), name="sensor")
    penalty = cp.Parameter(outputs, name="penalty")
    objective = cp.sum(cp.multiply(each_step("cost", inputs), u)) + cp.sum((under + over) @ penalty)
    if curved:
        objective += cp.sum_squares(cp.multiply(each_step("root_curvature", inputs), u)) / 2
    constraints = [
        x[0] == 0,
        x[1:] == cp.multiply(each_step("decay", states), x[:-1]) + times_u("gain", states),
        y == x[1:] @ sensor.T + (times_u("feed", outputs) if fed else 0),
        # A parameter cannot be infinite, so a missing limit is multiplied away.
        cp.multiply(each_step("has_low", outputs), y) >= each_step("low", outputs) - under,
        cp.multiply(each_step("has_high", outputs), y) <= each_step("high", outputs) + over,
        u >= each_step("u_min", inputs),
        u <= each_step("u_max", inputs),
    ]
    if rows:
        constraints.append(times_u("rows", rows) <= each_step("limits", rows))
    return cp.Problem(cp.Minimize(objective), constraints)
