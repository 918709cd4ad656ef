"""Simulate how buildings and batteries sell frequency reserves.

The names in ``__all__`` here and in `flexhive.extend` are the public API. The sub-packages are
private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .protocols.errors import DataWarning, InputError, RunError
    from .studies.checking import check
    from .studies.fitting import fit
    from .studies.gains import add_gains
    from .studies.loading import load
    from .studies.report.pages import write_report
    from .studies.results import Results, open_results
    from .studies.running import run
    from .studies.scenario import Scenario
    from .studies.scoring import score_file
    from .studies.sweeping import StudyResults, sweep

__all__ = [
    "DataWarning",
    "InputError",
    "Results",
    "RunError",
    "Scenario",
    "StudyResults",
    "add_gains",
    "check",
    "fit",
    "load",
    "open_results",
    "run",
    "score_file",
    "sweep",
    "write_report",
]

# Every actor imports this file, so nothing is loaded until it is used.
_HOMES = {
    ".protocols.errors": ("DataWarning", "InputError", "RunError"),
    ".studies.checking": ("check",),
    ".studies.fitting": ("fit",),
    ".studies.gains": ("add_gains",),
    ".studies.loading": ("load",),
    ".studies.report.pages": ("write_report",),
    ".studies.results": ("Results", "open_results"),
    ".studies.running": ("run",),
    ".studies.scenario": ("Scenario",),
    ".studies.scoring": ("score_file",),
    ".studies.sweeping": ("StudyResults", "sweep"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
