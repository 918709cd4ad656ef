"""Simulate how buildings and batteries sell frequency reserves.

The names in ``__all__`` are the public API. The sub-packages are private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .protocols.errors import DataWarning, InputError, RunError
    from .studies.loading import load
    from .studies.results import Results, open_results
    from .studies.running import run
    from .studies.scenario import Scenario

__all__ = [
    "DataWarning",
    "InputError",
    "Results",
    "RunError",
    "Scenario",
    "load",
    "open_results",
    "run",
]

# Every actor imports this file, so nothing is loaded until it is used.
_HOMES = {
    ".protocols.errors": ("DataWarning", "InputError", "RunError"),
    ".studies.loading": ("load",),
    ".studies.results": ("Results", "open_results"),
    ".studies.running": ("run",),
    ".studies.scenario": ("Scenario",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
