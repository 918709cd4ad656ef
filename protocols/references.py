"""Classes and functions named in text as ``module:Name`` or ``file.py:Name``."""

import hashlib
import importlib
import linecache
import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any

from .errors import InputError

_PACKAGE = __name__.split(".")[0]


def file_of(reference: str) -> str | None:
    """The user's Python file that a reference names, if it names one."""
    place = reference.rpartition(":")[0]
    return place if place.endswith(".py") else None


def reference_to(target: Any) -> str:
    """The text that `resolve` turns back into a class or function."""
    module = sys.modules[target.__module__]
    return f"{getattr(module, '__flexhive_file__', module.__name__)}:{target.__name__}"


def resolve(reference: str, files: Mapping[str, str]) -> Any:
    """Import what a reference names. A leading dot means a module of flexhive.

    A file's text comes from ``files``, because other nodes do not see the driver's disk.
    """
    place, _, name = reference.rpartition(":")
    if place.startswith(".") and not file_of(reference):
        return getattr(importlib.import_module(place, _PACKAGE), name)
    try:
        if file_of(reference):
            module = _module_from(place, files[place])
        else:
            module = importlib.import_module(place)
    except Exception as error:
        raise InputError(f"cannot import {place}: {type(error).__name__}: {error}") from error
    if not hasattr(module, name):
        raise InputError(f"{place} defines no {name!r}")
    return getattr(module, name)


def _module_from(path: str, text: str) -> ModuleType:
    name = "flexhive_user_" + hashlib.sha256(f"{path}\0{text}".encode()).hexdigest()[:16]
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        vars(module).update(__file__=path, __flexhive_file__=path)
        linecache.cache[path] = (len(text), None, text.splitlines(keepends=True), path)
        try:
            exec(compile(text, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
