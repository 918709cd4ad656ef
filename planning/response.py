"""Compiled responses of modal zone models. Arrays have a row per zone."""

import numpy as np

from ..protocols.arrays import Bools, Floats, Ints
from ..protocols.compiled import compiled


@compiled
def free_response(
    state: Floats,
    decay: Floats,
    gain: Floats,
    sensor: Floats,
    outdoor: Floats,
    sun: Floats,
    internal: Floats,
) -> Floats:
    """The temperature under the three drivers that ``gain`` has columns for. Spends ``state``."""
    zones, steps = sun.shape
    free = np.zeros((zones, steps))
    for z in range(zones):
        for k in range(steps):
            for i in range(state.shape[1]):
                push = gain[z, i, 0] * outdoor[k] + gain[z, i, 1] * sun[z, k]
                state[z, i] = decay[z, i] * state[z, i] + push + gain[z, i, 2] * internal[z, k]
                free[z, k] += sensor[z, i] * state[z, i]
    return free


@compiled
def needs_heating(
    decay: Floats, push: Floats, sensor: Floats, free: Floats, low: Floats, high: Floats
) -> Bools:
    """Whether each slot is for heating or for cooling.

    An ideal thermostat, whose heat moves the state along ``push``, holds the band. A slot in which
    it rests takes the mode of its next action, so that a planner may heat or cool ahead of time.
    """
    zones, steps = free.shape
    heating = np.empty((zones, steps), dtype=np.bool_)
    action = np.empty(steps)
    state = np.empty(decay.shape[1])
    for z in range(zones):
        state[:] = 0.0
        lift = 0.0
        for i in range(len(state)):
            lift += sensor[z, i] * push[z, i]
        last = 0.0
        for k in range(steps):
            room = free[z, k]
            for i in range(len(state)):
                state[i] *= decay[z, i]
                room += sensor[z, i] * state[i]
            action[k] = min(max(room, low[z, k]), high[z, k]) - room
            for i in range(len(state)):
                state[i] += push[z, i] * action[k] / lift
            if action[k] != 0:
                last = action[k]
        if last == 0:
            last = np.sum(0.5 * (low[z] + high[z]) - free[z])
        for k in range(steps - 1, -1, -1):
            if action[k] != 0:
                last = action[k]
            heating[z, k] = last > 0
    return heating


@compiled
def forced_response(decay: Floats, gain: Floats, sensor: Floats, power: Floats) -> Floats:
    """What ``power`` adds to the temperature. ``gain`` is ``(zones, steps, states)``, per kW."""
    added = np.zeros(power.shape)
    for z in range(power.shape[0]):
        for i in range(decay.shape[1]):
            state = 0.0
            for k in range(power.shape[1]):
                state = decay[z, i] * state + gain[z, k, i] * power[z, k]
                added[z, k] += sensor[z, i] * state
    return added


@compiled
def _impulse(decay: Floats, gain: Floats, sensor: Floats, response: Floats) -> None:
    """What one kW in a slot does to the temperature, then and afterwards."""
    response[:] = 0.0
    for i in range(len(decay)):
        part = sensor[i] * gain[i]
        for k in range(len(response)):
            response[k] += part
            part *= decay[i]
            if abs(part) < 1e-30:
                break


@compiled
def excursions(
    decay: Floats, gain: Floats, sensor: Floats, up: Floats, down: Floats
) -> tuple[Floats, Floats]:
    """How far above and below the baseline's temperature any signal can take a zone.

    Each slot counts with the sign that hurts, so the bound also holds where an impulse response
    changes sign. ``gain`` is ``(zones, steps, states)``, per electric kW.
    """
    hot, cold = np.zeros(up.shape), np.zeros(up.shape)
    impulse = np.empty(up.shape[1])
    for z in range(up.shape[0]):
        for s in range(up.shape[1]):
            if up[z, s] > 0 or down[z, s] > 0:
                _impulse(decay[z], gain[z, s], sensor[z], impulse[s:])
                for k in range(s, up.shape[1]):
                    hot[z, k] += max(down[z, s] * impulse[k], -up[z, s] * impulse[k])
                    cold[z, k] += max(-down[z, s] * impulse[k], up[z, s] * impulse[k])
    return hot, cold


@compiled
def _worst_total(terms: Floats, count: int, contiguous: bool, heap: Floats) -> float:
    """The largest sum of ``count`` non-negative terms, in one run or anywhere."""
    total = best = 0.0
    if contiguous or count >= len(terms):
        for s in range(len(terms)):
            total += terms[s] - (terms[s - count] if s >= count else 0.0)
            best = max(best, total)
        return best
    # Later slots mostly weigh more, so from the end few terms displace an earlier choice.
    heap[:count] = 0.0
    for s in range(len(terms) - 1, -1, -1):
        place = count - 1
        if terms[s] > heap[place]:
            while place > 0 and heap[place - 1] < terms[s]:
                heap[place] = heap[place - 1]
                place -= 1
            heap[place] = terms[s]
    for place in range(count):
        total += heap[place]
    return total


@compiled
def worst_choice(
    decay: Floats,
    gain: Floats,
    sensor: Floats,
    reserve: Floats,
    headroom: Floats,
    count: Ints,
    contiguous: Bools,
) -> tuple[Floats, Floats]:
    """The worst that any ``count`` slots of a window can do, and how to scale them to be safe.

    ``reserve`` is ``(zones, 2, window)``, up and down. ``headroom`` is ``(zones, 2, steps)``, hot
    and cold, from the window's start. Returns the worst excursions, shaped like ``headroom``, and
    shares, shaped like ``reserve``. A share is the least ratio of headroom to worst case over the
    times that the reserve affects, so that no sum of scaled effects can exceed the headroom.
    """
    zones, _, window = reserve.shape
    steps = headroom.shape[2]
    worst, shares = np.zeros(headroom.shape), np.ones(reserve.shape)
    impulse = np.empty((window, steps))
    terms, heap = np.empty(window), np.empty(window)
    for z in range(zones):
        for s in range(window):
            _impulse(decay[z], gain[z, s], sensor[z], impulse[s, s:])
        for side in range(2):
            sign = 1.0 - 2.0 * side
            for k in range(steps):
                past = min(k + 1, window)
                for s in range(past):
                    effect = sign * impulse[s, k]
                    terms[s] = max(reserve[z, 1, s] * effect, -reserve[z, 0, s] * effect)
                worst[z, side, k] = _worst_total(terms[:past], count[z], contiguous[z], heap)
                if worst[z, side, k] > headroom[z, side, k]:
                    share = headroom[z, side, k] / worst[z, side, k]
                    for s in range(past):
                        culprit = 1 if sign * impulse[s, k] > 0 else 0
                        shares[z, culprit, s] = min(shares[z, culprit, s], share)
    return worst, shares
