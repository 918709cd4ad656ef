"""Which host holds which agents."""

import heapq
from collections import defaultdict
from dataclasses import dataclass

from ..agents.world import Seat


@dataclass(frozen=True)
class Berth:
    """One host. Hosts of one ``worker`` serve the same buildings, and belong on the same node."""

    role: str
    worker: int
    seats: list[Seat]


def place(seats: list[Seat], workers: int, actor_per_zone_agent: bool) -> list[Berth]:
    """Give each zone agent to the least loaded worker; its owner and battery follow the first."""
    loads = [(0, worker) for worker in range(workers)]
    worker_of: dict[str, int] = {}
    for seat in seats:
        is_alone = seat.role == "battery" and seat.above not in worker_of
        if seat.role == "zone" or is_alone:
            load, worker = heapq.heappop(loads)
            heapq.heappush(loads, (load + (1 if is_alone else seat.rows[1] - seat.rows[0]), worker))
            worker_of[seat.name] = worker
            worker_of.setdefault(seat.above, worker)
    hosts: dict[tuple[str, int, str], list[Seat]] = defaultdict(list)
    for seat in seats:
        worker = worker_of.get(seat.name, worker_of.get(seat.above, 0))
        apart = seat.name if actor_per_zone_agent and seat.role == "zone" else ""
        hosts[seat.role, worker, apart].append(seat)
    return [Berth(role, worker, members) for (role, worker, _), members in hosts.items()]
