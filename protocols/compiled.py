"""The one way that kernels are compiled. Import it only from modules that hold kernels."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile with numba on first use, and cache the result on disk.

    Fast-math stays off, so that a row's result does not depend on the rows beside it. Processes
    that write one cache at once can corrupt it, so a lock lets one compile while the rest wait
    and then load. numba moves the cache to the user's folder when the install is read-only.
    """
    dispatcher: Any = numba.njit(cache=True, error_model="numpy")(function)
    if numba.config.DISABLE_JIT:  # pyright: ignore[reportAttributeAccessIssue]
        return function
    compile_signature = dispatcher.compile
    folder = Path(dispatcher.stats.cache_path)
    lock = FileLock(folder / f"{function.__module__}.{function.__name__}.lock")

    def compile_in_turn(signature: Any) -> Any:
        with lock:
            return compile_signature(signature)

    dispatcher.compile = compile_in_turn
    return cast(_Function, dispatcher)
