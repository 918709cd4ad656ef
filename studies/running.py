"""One run, from a scenario to a folder of results."""

import json
import math
import os
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from ..agents.roster import roster
from ..cluster.engine import Engine
from ..cluster.placement import place
from ..cluster.private import ray_instance
from ..cluster.runtime import InlineRuntime, Runtime
from ..protocols.errors import DataWarning, InputError
from .inputs import Inputs, read_inputs
from .loading import Source, as_toml, load
from .recording import merged, write_empty_tables, write_part
from .results import Results
from .summary import add_up, summarise

_PART_SLOTS = 24


def run(
    scenario: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    runtime: Literal["ray", "inline"] = "ray",
    workers: int | None = None,
    address: str | None = None,
    zones_per_actor: int | None = None,
    report: bool = True,
    progress: Callable[[int, int], None] | None = None,
) -> Results:
    """Simulate a scenario, and write its results into ``out``: by default a new folder in `runs`.

    The runtime and its options never change the results. ``progress`` is called with the number
    of finished slots and the number of all slots.
    """
    _check_options(runtime, workers, address, zones_per_actor)
    scenario = load(scenario)
    folder = _free_folder(scenario._source) if out is None else Path(out)
    _check_folder(folder)
    inputs = read_inputs(scenario)
    for message in inputs.warnings:
        warnings.warn(message, DataWarning, stacklevel=2)
    _claim(folder, inputs)
    if workers is None:
        workers = 1 if runtime == "inline" else len(os.sched_getaffinity(0))
    with _started(runtime, address, workers) as started:
        _simulate(inputs, folder, started, workers, zones_per_actor, progress)
    if report:
        from .report.run_page import write_run_page

        write_run_page(folder)
    return Results(folder)


def simulate(
    inputs: Inputs, folder: Path, progress: Callable[[int, int], None] | None = None
) -> None:
    """Write a run's scenario, tables and summary into an unused folder, all in this process."""
    _check_folder(folder)
    _claim(folder, inputs)
    with InlineRuntime() as inline:
        _simulate(inputs, folder, inline, 1, None, progress)


def _claim(folder: Path, inputs: Inputs) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / "scenario.toml").open("x", encoding="utf-8") as file:
            file.write(as_toml(inputs.scenario))
    except OSError as error:
        raise InputError(f"{folder}: cannot hold the results: {error.strerror}") from None


def _simulate(
    inputs: Inputs,
    folder: Path,
    runtime: Runtime,
    workers: int,
    zones_per_actor: int | None,
    progress: Callable[[int, int], None] | None,
) -> None:
    world, grid = inputs.world, inputs.world.grid
    began = time.perf_counter()
    zones_per_agent = zones_per_actor or max(math.ceil(inputs.scenario.zones / workers), 64)
    seats = roster(world, inputs.tso_given, zones_per_agent)
    engine = Engine(runtime, world, place(seats, workers, zones_per_actor is not None))
    engine.seconds["open"] = time.perf_counter() - began
    totals: dict[str, float] = {}
    engine.start()
    for slot in range(grid.slots):
        engine.advance(slot)
        if slot + 1 == grid.slots:
            engine.end(grid.slots)
        if (slot + 1) % _PART_SLOTS == 0 or slot + 1 == grid.slots:
            began = time.perf_counter()
            tables = merged(engine.drain(), grid.timezone)
            add_up(totals, tables)
            write_part(folder, slot // _PART_SLOTS, tables)
            engine.seconds["write"] += time.perf_counter() - began
        if progress is not None:
            progress(slot + 1, grid.slots)
    write_empty_tables(folder, grid.timezone)
    timings = {"format": 1, "seconds": engine.seconds, **engine.traffic}
    (folder / "timings.json").write_text(json.dumps(timings, indent=2) + "\n")
    (folder / "summary.json").write_text(json.dumps(summarise(totals, inputs), indent=2) + "\n")


@contextmanager
def _started(runtime: str, address: str | None, workers: int) -> Iterator[Runtime]:
    if runtime == "inline":
        with InlineRuntime() as inline:
            yield inline
    else:
        with ray_instance(address, workers):
            from ..cluster.actors import RayRuntime

            with RayRuntime() as actors:
                yield actors


def _check_options(
    runtime: str, workers: int | None, address: str | None, zones_per_actor: int | None
) -> None:
    if runtime not in ("ray", "inline"):
        raise InputError(f"runtime: must be 'ray' or 'inline', not {runtime!r}")
    if runtime == "inline" and address is not None:
        raise InputError("address: the inline runtime joins no cluster")
    for name, value in (("workers", workers), ("zones_per_actor", zones_per_actor)):
        if value is not None and value < 1:
            raise InputError(f"{name}: must be at least 1, not {value}")


def _free_folder(source: str) -> Path:
    name, number = Path(source).stem, 1
    while (folder := Path("runs") / (name if number == 1 else f"{name}-{number}")).exists():
        number += 1
    return folder


def _check_folder(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, not a folder for the results")
    ours = ("scenario.toml", "summary.json", "timings.json", "report.html", "*.parquet")
    if taken := next((path for pattern in ours for path in folder.glob(pattern)), None):
        raise InputError(f"{folder}: already holds a run ({taken.name}); choose another folder")
