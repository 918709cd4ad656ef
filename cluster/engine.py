"""The clock. It moves in phases, and ends a phase when no agent has mail."""

import time
from collections import Counter, defaultdict
from typing import Any

from ..agents.journal import Tables
from ..agents.world import World
from ..protocols import codec
from .host import Turn
from .placement import Berth
from .runtime import Runtime

_LEVEL = {"zone": 0, "battery": 0, "owner": 1, "aggregator": 2, "tso": 3}


class Engine:
    """The next turn always goes to the lowest level of the hierarchy that has mail.

    So an agent that has asked those below it runs again only when all of them have answered or
    never will, and nobody waits on the wall clock.
    """

    def __init__(self, runtime: Runtime, world: World, berths: list[Berth]) -> None:
        self._runtime = runtime
        self._levels = [_LEVEL[berth.role] for berth in berths]
        self._all = range(len(berths))
        self._tso = [host for host, berth in enumerate(berths) if berth.role == "tso"]
        self._gates = {window.gate for window in world.market.product.windows(world.grid)}
        self.seconds: dict[str, float] = defaultdict(float)
        self.traffic: Counter[str] = Counter()
        runtime.open(codec.pack(world.as_plain()), berths)

    def start(self) -> None:
        self._phase("start", 0, self._all)

    def advance(self, slot: int) -> None:
        if slot in self._gates:
            self._phase("contract", slot, self._tso)
        self._phase("deliver", slot, self._tso)
        self._phase("settle", slot, self._tso)

    def end(self, slot: int) -> None:
        self._phase("end", slot, self._all)

    def drain(self) -> list[Tables]:
        drained = self._runtime.call("drain", dict.fromkeys(self._all, ()))
        return [codec.unpack(tables) for tables in drained.values()]

    def _phase(self, phase: str, slot: int, ticked: range | list[int]) -> None:
        began = time.perf_counter()
        ticks = dict.fromkeys(ticked, phase)
        mail: dict[int, list[Any]] = {host: [] for host in ticked}
        while mail:
            level = min(self._levels[host] for host in mail)
            due = [host for host in sorted(mail) if self._levels[host] == level]
            turns: dict[int, Turn] = self._runtime.call(
                "turn", {host: (slot, ticks.pop(host, None), mail.pop(host)) for host in due}
            )
            for host, turn in turns.items():
                for receiver, parcel in turn.parcels.items():
                    mail.setdefault(receiver, []).append(parcel)
                if turn.waiting:
                    mail.setdefault(host, [])
                self.traffic.update(messages=turn.messages, bytes=turn.size)
        self.seconds[phase] += time.perf_counter() - began
