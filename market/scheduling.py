"""Chooses the slots in which each zone of a building gives its reserve."""

from dataclasses import dataclass

import numpy as np

from ..protocols.arrays import Bools, Floats, Ints
from .scip import quiet_model


@dataclass(frozen=True)
class SlotOffers:
    up_kw: Floats
    down_kw: Floats
    slots: Ints
    contiguous: Bools
    exact: Bools


@dataclass(frozen=True)
class Request:
    edges: Ints
    up_kw: Floats
    down_kw: Floats
    up_reward: Floats
    down_reward: Floats
    symmetric: bool


@dataclass(frozen=True)
class Schedule:
    chosen: Bools
    up_kw: Floats
    down_kw: Floats
    gap: float
    status: str


def schedule_slots(
    offers: SlotOffers, request: Request, gap: float = 0.01, nodes: int = 1
) -> Schedule:
    from pyscipopt import quicksum

    zones, slots = offers.up_kw.shape
    model = quiet_model()
    model.setParams({"limits/gap": gap, "limits/nodes": nodes, "separating/maxroundsroot": 0})
    columns, cover = [], [[] for _ in range(slots)]
    for z in range(zones):
        count = min(int(offers.slots[z]), slots)
        length, picks = (count, 1) if offers.contiguous[z] and count else (1, count)
        own = [model.addVar(vtype="B") for _ in range(slots - length + 1)]
        model.addCons(quicksum(own) == picks)
        for start, pick in enumerate(own):
            columns.append((z, start, length, pick))
            for t in range(start, start + length):
                cover[t].append((z, pick))
    sides = (
        (offers.up_kw, request.up_kw, request.up_reward),
        (offers.down_kw, request.down_kw, request.down_reward),
    )
    for b, (first, last) in enumerate(zip(request.edges[:-1], request.edges[1:], strict=True)):
        pair = []
        for power, wanted, reward in sides:
            pair.append(model.addVar(ub=min(wanted[b], 1e12), obj=-reward[b] * (last - first)))
            for t in range(first, last):
                model.addCons(quicksum(power[z, t] * x for z, x in cover[t]) >= pair[-1])
        if request.symmetric:
            model.addCons(pair[0] == pair[1])
    model.optimize()
    chosen = np.zeros((zones, slots), dtype=bool)
    for z, start, length, pick in columns:
        chosen[z, start : start + length] |= model.getVal(pick) > 0.5
    up, down = (
        np.minimum(wanted, np.minimum.reduceat((power * chosen).sum(axis=0), request.edges[:-1]))
        for power, wanted, _ in sides
    )
    if request.symmetric:
        up = down = np.minimum(up, down)
    return Schedule(chosen, up, down, model.getGap(), model.getStatus())
