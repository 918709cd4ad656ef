"""Mehrotra's predictor-corrector interior-point method, on `WIDTH` programs at once.

Each constraint has a slack ``s`` and a multiplier ``z``. A Newton step that wants the slack to
move by ``aim`` solves ``ds + (s / z) dz = aim``. Eliminating ``ds``, and the under or over of a
soft limit, leaves ``dz = weight · (aim + residual + change of the left side)``, which turns the
step into the linear-quadratic problem of `kernel_riccati`.

numba's cache watches this file alone: touch it after a change to the other kernel modules.
"""

import numpy as np

from ..protocols.arrays import Floats
from ..protocols.compiled import compiled
from .kernel_block import Arrays, Block, lay_out, load, store
from .kernel_riccati import advance, constraint_values, factor, pull_back, sweep_back, sweep_forward
from .kernel_simd import WIDTH, Pack, any_lane, inlined, scatter, spread, where
from .program import Program

TARGET_GAP = 1e-7
"""The relative duality gap at which a lane stops."""
ACCEPTED_GAP = 2e-6
"""A lane that never reaches the target is still solved if its best iterate came this close."""
MAX_ITERATIONS = 100
TUNE = np.array([1e-14, 0.1, 0, 0.999, 0.2, 0, 3, 0, 1, 0.5, 1, 1])
STATS = {}


def solve_lanes(program: Program) -> tuple[Floats, Floats, Floats, Floats]:
    """``u``, ``y``, the objective and the relative gap of each lane of a well-formed program."""
    lanes, steps, states, inputs = program.gain.shape
    outputs = program.sensor.shape[1]
    rows = 0 if program.limits is None else program.limits.shape[2]
    data = Arrays(*(_flat(getattr(program, name), lanes) for name in Arrays._fields))
    u, y = np.empty((lanes, steps * inputs)), np.empty((lanes, steps * outputs))
    summary = np.empty((lanes, 3))
    _solve(data, (steps, states, inputs, outputs, rows), MAX_ITERATIONS, u, y, summary, tuple(TUNE))
    STATS["it"] = summary[:, 2]
    return u.reshape(program.cost.shape), y.reshape(program.low.shape), summary[:, 0], summary[:, 1]


def _flat(array: Floats | None, lanes: int) -> Floats:
    """C-ordered, float64 and read-only, whatever came in, so that one signature is compiled."""
    flat = np.empty(0) if array is None else np.ascontiguousarray(array, dtype=np.float64)
    flat = flat.reshape(lanes, flat.size // max(lanes, 1))
    flat.flags.writeable = False
    return flat


@compiled
def _solve(
    data: Arrays, sizes: tuple[int, ...], iterations: int, u: Floats, y: Floats, summary: Floats, T
) -> Floats:
    steps, n, m, p, r = sizes
    w, packs = lay_out(0, steps, n, m, p, r)
    memory = np.empty((packs + 1) * WIDTH)
    address = (np.intp(memory.ctypes.data) // (8 * WIDTH) + 1) * (8 * WIDTH)
    w, _ = lay_out(address, steps, n, m, p, r)
    # The same code twice: with the sizes of a zone's replan as constants, its loops unroll.
    zone, _ = lay_out(address, steps, np.intp(4), np.intp(1), np.intp(1), np.intp(0))
    for first in range(0, len(u), WIDTH):
        fixed_cost = load(w, data, first)
        if n == 4 and m == 1 and p == 1 and r == 0:
            gap, its = _optimise(zone, fixed_cost, iterations, T)
        else:
            gap, its = _optimise(w, fixed_cost, iterations, T)
        scatter(summary, first, 0, store(w, data, first, u, y))
        scatter(summary, first, 1, gap)
        scatter(summary, first, 2, its)
    # numba frees an array after its last use, and cannot see the uses through its address.
    return memory


@inlined
def _optimise(w: Block, fixed_cost: Pack, iterations: int, T) -> Pack:
    """Leave each lane's best inputs in ``best``, and return their relative gap."""
    curved = _start(w, T) > 0.0
    primal = dual = spread(0.0)
    best_gap = spread(np.inf)
    live = best_gap > 0.0
    its = spread(0.0)
    for _ in range(iterations):
        gap, total = _step_and_factor(w, primal, dual, fixed_cost, T)
        better = live & (gap < best_gap)
        best_gap = where(better, gap, best_gap)
        for k in range(w.steps):
            for j in range(w.m):
                w.best[k, j] = where(better, w.v[k, j], w.best[k, j])
        live = live & (gap > TARGET_GAP)
        if not any_lane(live):
            break
        its += where(live, 1.0, 0.0)

        primal, dual, ds_z, s_dz, ds_dz = _direction(w)
        primal, dual = min(primal, 1.0), min(dual, 1.0)
        shrink = (total + primal * ds_z + dual * s_dz + primal * dual * ds_dz) / total
        centre = shrink * shrink * shrink * total / float(w.steps * w.pairs)
        _correct(w, centre, min(1.0, T[5] + min(primal, dual) * T[6]) if T[6] > 0 else spread(1.0))
        primal, dual, _, _, _ = _direction(w)
        frac = max(T[3], 1.0 - T[7] * shrink) if T[7] > 0 else spread(T[3])
        frac = min(frac, 0.9999)
        primal, dual = min(frac * primal, 1.0), min(frac * dual, 1.0)
        # With curvature, unequal steps would spoil the dual residual.
        if T[8] == 0:
            primal = where(curved, min(primal, dual), primal)
            dual = where(curved, primal, dual)
        primal, dual = where(live, primal, 0.0), where(live, dual, 0.0)
    return best_gap, its


@inlined
def _start(w: Block, T) -> Pack:
    """Start inside the box, with every ``s z`` alike. Returns the largest curvature."""
    curvature = spread(0.0)
    centre = spread(1.0)
    for o in range(w.p):
        centre = max(centre, T[1] * w.penalty[o])
    for i in range(w.n):
        w.q[i] = 0.0
    for k in range(w.steps):
        for j in range(w.m):
            w.v[k, j] = w.q[w.n + j] = w.best[k, j] = T[4]
            w.dv[k, j] = 0.0
            curvature = max(curvature, w.curvature[k, j])
        advance(w, k, w.y)
        constraint_values(w, k, w.v, w.y)
        for i in range(w.hard):
            slack = w.bound[k, i] - w.each[i]
            w.s[k, i] = slack if i < 2 * w.m else max(slack, T[9])
            w.z[k, i] = T[10] * centre / w.s[k, i]
        for o in range(w.p):
            w.dy[k, o] = 0.0
            for i in range(w.hard + 2 * o, w.hard + 2 * o + 2):
                excess, room = w.each[i] - w.bound[k, i], centre / w.penalty[o]
                slack, outside = max(-excess, 0.0) + room, max(excess, 0.0) * T[2] + room
                slack = max(slack, excess * T[11])
                w.s[k, i], w.s[k, i + 2 * w.p] = slack, outside
                w.z[k, i] = w.penalty[o] * outside / (slack + outside)
                w.z[k, i + 2 * w.p] = w.penalty[o] * slack / (slack + outside)
        for i in range(w.pairs):
            w.ds[k, i] = w.dz[k, i] = 0.0
    return curvature


@inlined
def _step_and_factor(w: Block, primal: Pack, dual: Pack, fixed_cost: Pack, T) -> tuple[Pack, Pack]:
    """Take the step, factor the Newton system there, and sweep back for the predictor.

    Returns the relative gap and ``Σ s z``. The gap is the distance from the objective of ``v`` to
    the Lagrangian bound of ``z``. It is a proof that does not rest on the accuracy of the steps.
    """
    m, p = w.m, w.p
    for i in range(w.n):
        w.q[i] = w.costate[i] = 0.0
        for c in range(i + 1):
            w.M[i, c] = 0.0
    total = gap = breach = discomfort = spread(0.0)
    objective = fixed_cost
    for k in range(w.steps - 1, -1, -1):
        for j in range(m):
            w.v[k, j] += primal * w.dv[k, j]
            objective += (w.cost[k, j] + 0.5 * w.curvature[k, j] * w.v[k, j]) * w.v[k, j]
        for o in range(p):
            w.y[k, o] += primal * w.dy[k, o]
        for i in range(w.pairs):
            w.s[k, i] = s = w.s[k, i] + primal * w.ds[k, i]
            w.z[k, i] = z = w.z[k, i] + dual * w.dz[k, i]
            w.inverse[k, i] = 1.0 / (s * z)
            w.ds[k, i] = -s
            total += s * z

        constraint_values(w, k, w.v, w.y)
        for i in range(2 * m):
            w.residual[k, i] = w.each[i] - w.bound[k, i] + w.s[k, i]
            w.weight[k, i] = w.z[k, i] * w.z[k, i] * w.inverse[k, i]
            w.each[i] = 0.0
        for i in range(2 * m, w.hard):
            excess, s, z = w.each[i] - w.bound[k, i], w.s[k, i], w.z[k, i]
            w.residual[k, i] = excess + s
            w.weight[k, i] = z / (s + T[0] * z)
            w.each[i] = z
            gap += z * abs(excess)
            breach = max(breach, excess)
        for side in range(2 * p):
            i, own = w.hard + side, w.limits + side
            excess, s, z = w.each[i] - w.bound[k, i], w.s[k, i], w.z[k, i]
            outside, rest = w.s[k, own], w.z[k, own]
            w.residual[k, i] = excess + s - outside
            w.weight[k, i] = z * rest / ((s + T[0] * z) * rest + outside * z)
            w.each[i] = z
            gap += max(rest * excess, -z * excess)
            discomfort += max(excess, 0.0) * w.penalty[side >> 1]
        pull_back(w, k, w.costate)
        for j in range(m):
            slope = w.costate[w.n + j]
            gap += max(slope * w.s[k, 2 * j], -slope * w.s[k, 2 * j + 1])

        factor(w, k)
        _aim(w, k)
    # Discomfort counts for less, so that the energy cost of a zone far outside its band, a small
    # part of its objective, is still accurate.
    size = min(abs(objective + discomfort), abs(objective) + 0.01 * discomfort) + 1e-2
    return max(10.0 * breach, gap / size), total


@inlined
def _correct(w: Block, centre: Pack, trust: Pack) -> None:
    """Sweep back for a step to ``s z = centre``, less the predictor's second-order error."""
    for i in range(w.n):
        w.q[i] = 0.0
    for k in range(w.steps - 1, -1, -1):
        for i in range(w.pairs):
            change = (centre - trust * w.ds[k, i] * w.dz[k, i]) * w.inverse[k, i] - 1.0
            w.ds[k, i] = change * w.s[k, i]
        _aim(w, k)


@inlined
def _aim(w: Block, k: int) -> None:
    """From the aims in ``ds``, put into ``dz`` its value at still inputs, and sweep back."""
    for i in range(w.limits):
        aim = w.ds[k, i] + w.residual[k, i]
        if i >= w.hard:
            aim -= w.ds[k, i + 2 * w.p]
        w.dz[k, i] = dz = w.weight[k, i] * aim
        w.each[i] = w.z[k, i] + dz
    sweep_back(w, k)


@inlined
def _direction(w: Block) -> tuple[Pack, Pack, Pack, Pack, Pack]:
    """Sweep forward to finish the direction.

    Returns the primal and the dual step to the boundary, ``Σ ds z``, ``Σ s dz`` and ``Σ ds dz``.
    """
    for i in range(w.n):
        w.q[i] = 0.0
    primal = dual = spread(-1e-3)
    ds_z = s_dz = ds_dz = spread(0.0)
    for k in range(w.steps):
        sweep_forward(w, k)
        constraint_values(w, k, w.dv, w.dy)
        for i in range(w.limits):
            w.dz[k, i] += w.weight[k, i] * w.each[i]
        for side in range(2 * w.p):
            w.dz[k, w.limits + side] = -w.dz[k, w.hard + side]
        for i in range(w.pairs):
            s, dz, inverse = w.s[k, i], w.dz[k, i], w.inverse[k, i]
            share = s * dz * inverse
            w.ds[k, i] = ds = w.ds[k, i] - s * share
            primal = min(primal, ds * w.z[k, i] * inverse)
            dual = min(dual, share)
            ds_z += ds * w.z[k, i]
            s_dz += s * dz
            ds_dz += ds * dz
    return -1.0 / primal, -1.0 / dual, ds_z, s_dz, ds_dz
