"""Scenario files: finding them, changing their keys, and writing them back."""

import copy
import os
import tomllib
from collections.abc import Callable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import tomli_w

from ..protocols.errors import InputError
from ..protocols.references import file_of
from ..protocols.settings import suggestion
from ..protocols.timegrid import SLOTS_PER_HOUR
from ..series.text import read_text
from .scenario import Scenario
from .validation import validated

Source = str | os.PathLike[str] | Mapping[str, Any] | Scenario

_PATH_KEYS = ("file", "model", "portfolio")
_CODE_KEYS = ("strategy", "plant", "scorer", "bidding")
_ORIGINS = ("file", "builtin", "synthetic", "constant", "daily")


def examples() -> dict[str, str]:
    """The text of each built-in scenario and study, by name."""
    files = resources.files(f"{__name__.split('.')[0]}.examples").iterdir()
    return {
        file.name.removesuffix(".toml"): file.read_text(encoding="utf-8")
        for file in sorted(files, key=lambda file: file.name)
        if file.name.endswith(".toml")
    }


def load(source: Source, changes: Mapping[str, Any] | None = None) -> Scenario:
    """A scenario from a TOML file, a built-in example's name, a dict or another scenario.

    ``changes`` maps dotted keys to values, such as ``{"buildings.0.zones": 500}``. Paths in a file
    are relative to it. Paths in ``changes`` are looked for in the working folder first.
    """
    if isinstance(source, Scenario):
        name, keys, folder = source._source, source.model_dump(exclude_unset=True), Path()
    elif isinstance(source, Mapping):
        name, keys, folder = "scenario", copy.deepcopy(dict(source)), Path()
    else:
        name, keys, folder = read_toml(source)
    if "vary" in keys or "scenario" in keys:
        raise InputError(f"{name}: this is a study, not a scenario; run it with `flexhive sweep`")
    keys = with_paths(keys, lambda path: folder / path)
    stated = copy.deepcopy(keys)
    for key, value in (changes or {}).items():
        last = key.rpartition(".")[2]
        value = with_paths({last: value}, lambda path: path if path.exists() else folder / path)
        _change(keys, stated, key, value[last], name)
    scenario = validated(Scenario, keys, name)
    scenario._source = name
    return scenario


def read_toml(source: str | os.PathLike[str]) -> tuple[str, dict[str, Any], Path]:
    """The name for messages, the keys, and the folder that paths are relative to."""
    path, name = Path(source), os.fspath(source)
    if not path.is_file() and name in examples():
        text, folder = examples()[name], Path()
    elif not path.exists() and not path.suffix:
        raise InputError(f"{name}: no such file or example; {suggestion(name, examples())}")
    else:
        text, folder = read_text(path), path.parent
    try:
        return name, tomllib.loads(text), folder
    except (ValueError, RecursionError) as error:
        hint = "; write a Windows path with / or in 'single quotes'" if "\\" in text else ""
        raise InputError(f"{name}: not valid TOML: {error}{hint}") from None


def parse_changes(assignments: list[str]) -> dict[str, Any]:
    """``KEY=VALUE`` texts as changes. A value is TOML, or else a bare string."""
    changes = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: expected KEY=VALUE, such as days=2")
        try:
            changes[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            changes[key.strip()] = text.strip()
    return changes


def as_toml(scenario: Scenario) -> str:
    """The scenario with every default filled in."""
    keys = scenario.model_dump(exclude_none=True)
    hours, rest = divmod(window := scenario.product.window_slots, SLOTS_PER_HOUR)
    keys["product"].setdefault("window", f"{15 * window}min" if rest else f"{hours}h")
    return tomli_w.dumps({"format": keys.pop("format"), **keys})


def with_paths(keys: Any, locate: Callable[[Path], Path], key: str = "") -> Any:
    """A copy of the keys in which each file that they name is given by its absolute path."""
    if isinstance(keys, dict) and key not in ("options", "where"):
        return {name: with_paths(value, locate, name) for name, value in keys.items()}
    if isinstance(keys, list | tuple):
        return [with_paths(value, locate, key) for value in keys]
    if isinstance(keys, str | os.PathLike) and (text := os.fspath(keys)) and "\0" not in text:
        path = text if key in _PATH_KEYS else file_of(text) if key in _CODE_KEYS else None
        if path is not None:
            plain = Path(os.path.expanduser(path.replace("\\", "/")))  # noqa: PTH111, never raises
            return os.path.abspath(locate(plain)) + text[len(path) :]  # noqa: PTH100, keeps links
    return keys


def named_files(scenario: Scenario) -> list[str]:
    """Every file that a scenario names."""
    paths: list[str] = []

    def note(path: Path) -> Path:
        paths.append(str(path))
        return path

    with_paths(scenario.model_dump(exclude_none=True), note)
    return list(dict.fromkeys(paths))


def _change(keys: dict[str, Any], stated: dict[str, Any], key: str, value: Any, name: str) -> None:
    *parents, last = parts = key.split(".")
    if parts[0] == "buildings" and parents:
        keys.setdefault("buildings", [{}])
    table: Any = keys
    before: Any = stated
    for depth, part in enumerate(parts):
        place: str | int = part
        if isinstance(table, list):
            if not part.isdecimal() or int(part) >= len(table):
                where = ".".join(parts[:depth])
                raise InputError(f"{name}: {key}: {where} has entries 0 to {len(table) - 1}")
            place = int(part)
        if depth == len(parents):
            break
        if not isinstance(
            table[place] if isinstance(table, list) else table.get(place), dict | list
        ):
            table[place] = {}
        table, before = table[place], before.get(place) if isinstance(before, dict) else None
    else:
        return
    # A new origin for a series makes the file's keys for the old one meaningless.
    is_series = parts[0] in ("weather", "signal", "prices") and isinstance(before, dict)
    if is_series and last in _ORIGINS and last not in before:
        for old in [old for old in before if table.get(old) == before[old]]:
            del table[old]
    table[place] = value
