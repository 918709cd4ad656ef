"""Hosts as Ray actors, with a class for each role. Import this only once Ray is running."""

from dataclasses import replace
from typing import Any

import ray
from threadpoolctl import threadpool_limits

from ..protocols.errors import InputError, RunError
from .host import Host, Turn
from .placement import Berth
from .runtime import Runtime, directory_of, seats_of


class _Actor:
    """Parcels go through the object store, so the driver handles only references to them."""

    def open(self, world: bytes, seats: bytes, directory: bytes) -> None:
        threadpool_limits(1)
        self._host = Host(world, seats, directory)

    def turn(self, slot: int, phase: str | None, parcels: list[Any]) -> dict[str, Any]:
        turn = self._host.turn(slot, phase, ray.get(parcels))
        return vars(replace(turn, parcels={to: ray.put(data) for to, data in turn.parcels.items()}))

    def drain(self) -> bytes:
        return self._host.drain()

    def save(self) -> bytes:
        return self._host.save()

    def restore(self, states: bytes) -> None:
        self._host.restore(states)


class TsoActor(_Actor):
    """Hosts the TSO."""


class AggregatorActor(_Actor):
    """Hosts aggregators."""


class OwnerActor(_Actor):
    """Hosts buildings' owners."""


class ZoneActor(_Actor):
    """Hosts zones."""


class BatteryActor(_Actor):
    """Hosts batteries."""


_ACTORS = {
    "tso": TsoActor,
    "aggregator": AggregatorActor,
    "owner": OwnerActor,
    "zone": ZoneActor,
    "battery": BatteryActor,
}


class RayRuntime(Runtime):
    def __init__(self) -> None:
        self._actors: list[Any] = []

    def open(self, world: bytes, berths: list[Berth]) -> None:
        # Roles take turns, and an actor that cannot get its CPU would wait for ever: reserve none.
        classes = {role: ray.remote(num_cpus=0)(actor) for role, actor in _ACTORS.items()}
        self._actors = [classes[berth.role].remote() for berth in berths]
        shared, directory = ray.put(world), ray.put(directory_of(berths))
        self.call(
            "open",
            {host: (shared, seats_of(berth), directory) for host, berth in enumerate(berths)},
        )

    def call(self, method: str, arguments: dict[int, tuple[Any, ...]]) -> dict[int, Any]:
        calls = [getattr(self._actors[h], method).remote(*args) for h, args in arguments.items()]
        try:
            results = ray.get(calls)
        except ray.exceptions.RayTaskError as error:
            if isinstance(error.cause, InputError | RunError):
                raise error.cause from error
            raise
        if method == "turn":
            results = [Turn(**result) for result in results]
        return dict(zip(arguments, results, strict=True))

    def close(self) -> None:
        for actor in self._actors:
            ray.kill(actor)
        self._actors = []
