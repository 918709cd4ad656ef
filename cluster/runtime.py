"""Where hosts live. The inline runtime keeps them in this process."""

from abc import ABC, abstractmethod
from typing import Any

from threadpoolctl import threadpool_limits

from ..protocols import codec
from .host import Host
from .placement import Berth


class Runtime(ABC):
    """Holds one host per berth. Use it as a context manager, which removes them again."""

    @abstractmethod
    def open(self, world: bytes, berths: list[Berth]) -> None: ...

    @abstractmethod
    def call(self, method: str, arguments: dict[int, tuple[Any, ...]]) -> dict[int, Any]:
        """Call a method of `Host` on the hosts that have arguments, and wait for them all."""

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> "Runtime":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def directory_of(berths: list[Berth]) -> bytes:
    """The host of each agent, in an order that does not depend on the placement."""
    hosts = {seat.name: host for host, berth in enumerate(berths) for seat in berth.seats}
    return codec.pack(dict(sorted(hosts.items())))


def seats_of(berth: Berth) -> bytes:
    return codec.pack([vars(seat) for seat in berth.seats])


class InlineRuntime(Runtime):
    def __init__(self) -> None:
        self._hosts: list[Host] = []
        self._one_thread = threadpool_limits(1)

    def open(self, world: bytes, berths: list[Berth]) -> None:
        directory = directory_of(berths)
        self._hosts = [Host(world, seats_of(berth), directory) for berth in berths]

    def call(self, method: str, arguments: dict[int, tuple[Any, ...]]) -> dict[int, Any]:
        return {host: getattr(self._hosts[host], method)(*args) for host, args in arguments.items()}

    def close(self) -> None:
        self._hosts = []
        self._one_thread.restore_original_limits()
