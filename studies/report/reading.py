"""A run's tables, read a batch at a time so that memory does not grow with the run."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import ArrayLike

from ...protocols.arrays import Floats, Ints
from ...protocols.errors import InputError
from ...protocols.timegrid import SLOT_S, TimeGrid
from ..loading import load
from ..results import Results
from ..scenario import grid_of
from .plots import Trace, axis, line, steps

MOST_POINTS = 1500
_BATCH_ROWS = 200_000


def batches_of(path: Path, columns: Sequence[str] | None = None) -> Iterator[pa.RecordBatch]:
    """The rows of a Parquet file or a folder of parts. Nothing if it lacks one of the columns."""
    for part in sorted(path.glob("[!._]*")) if path.is_dir() else [path] if path.exists() else []:
        try:
            with pq.ParquetFile(part) as file:
                if set(columns or ()) <= set(file.schema_arrow.names):
                    yield from file.iter_batches(_BATCH_ROWS, columns=columns, use_threads=False)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{part}: is damaged: {error!s:.200}") from None


class Run:
    """A finished run. In its frames ``time`` is seconds since the start, beside ``slot``."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.summary = Results(folder).summary
        self.scenario = load(folder / "scenario.toml")
        self.grid = grid_of(self.scenario)
        self.clock = Clock(self.grid)

    def frames(self, table: str, *columns: str) -> Iterator[pd.DataFrame]:
        """Some columns of a table, in batches. Nothing if the run did not keep them."""
        for batch in batches_of(self.folder / f"{table}.parquet", ["time", *columns]):
            if batch.num_rows:
                micros = batch["time"].cast(pa.timestamp("us", "UTC")).cast(pa.int64()).to_numpy()
                seconds = micros // 1_000_000 - self.grid.start_s
                frame = batch.drop_columns("time").to_pandas(strings_to_categorical=True)
                yield frame.assign(time=seconds, slot=seconds // SLOT_S)

    def totals(self, table: str, keys: Sequence[str], *columns: str) -> pd.DataFrame:
        """The sums of columns, and the number of ``rows``, for each value of the keys."""
        stored = [key for key in keys if key != "slot"]
        totals = Totals(keys, [*columns, "rows"])
        for frame in self.frames(table, *stored, *columns):
            totals.add(frame.assign(rows=1))
        return totals.frame()

    def by_slot(self, values: Any, fill: float = 0.0) -> Floats:
        """A series whose index is the slot, as an array over the whole run."""
        return values.reindex(range(self.grid.slots), fill_value=fill).to_numpy(dtype=float)


class Totals:
    """Sums by key over batches of rows."""

    def __init__(self, keys: Sequence[str], columns: Sequence[str]) -> None:
        self._keys, self._columns = list(keys), list(columns)
        self._parts: list[pd.DataFrame] = []
        self._rows = 0

    def add(self, frame: pd.DataFrame) -> None:
        self._parts.append(self._summed(frame))
        self._rows += len(self._parts[-1])
        if self._rows > _BATCH_ROWS + 2 * len(self._parts[0]):
            self._parts = [self.frame()]
            self._rows = len(self._parts[0])

    def frame(self) -> pd.DataFrame:
        if not self._parts:
            return pd.DataFrame(columns=pd.Index(self._keys + self._columns), dtype=float)
        return self._summed(pd.concat(self._parts))

    def _summed(self, frame: pd.DataFrame) -> pd.DataFrame:
        sums: Any = frame.groupby(self._keys, observed=True, as_index=False)[self._columns].sum()
        return sums.astype({key: str for key in self._keys if sums[key].dtype == "category"})


class Clock:
    """Puts a run's times on an axis of local time, and long series on few enough points."""

    def __init__(self, grid: TimeGrid) -> None:
        self._grid = grid
        midnight = datetime.combine(grid.local(0).date(), datetime.min.time(), ZoneInfo("UTC"))
        self._midnight_s = int(midnight.timestamp())
        wall = grid.wall_slots(grid.slots + 1).astype(float)
        # An axis cannot run backwards, so both passes of a repeated hour share its width.
        for turn in np.flatnonzero(np.diff(wall) <= 0) + 1:
            repeated = int(wall[turn - 1] - wall[turn]) + 1
            first, last = max(turn - repeated, 0), min(turn + repeated, grid.slots + 1)
            wall[first:last] = wall[turn] + (np.arange(first, last) - turn + repeated) / 2
        self._wall_s = wall * SLOT_S
        self.span = _span(grid.slots, MOST_POINTS)  # slots in each point of a series
        self.edges = np.append(np.arange(0, grid.slots, self.span), grid.slots)

    @property
    def repeats_an_hour(self) -> bool:
        return bool((np.diff(self._wall_s) < SLOT_S).any())

    def times(self, seconds: ArrayLike) -> dict[str, Any]:
        """Seconds since the start, in the form that the page's script turns into clock times."""
        knots = np.arange(len(self._wall_s)) * SLOT_S
        wall_s = np.interp(np.asarray(seconds, dtype=float), knots, self._wall_s)
        return {"midnight": self._midnight_s, "seconds": np.rint(wall_s).astype(int).tolist()}

    def axis(self) -> dict[str, Any]:
        return axis(f"Local time ({self._grid.timezone})", type="date")

    def text(self, slot: int) -> str:
        return self._grid.local(slot).strftime("%Y-%m-%d %H:%M %Z")

    def steps(self, values: Floats, name: str, color: str, **style: Any) -> Trace:
        """The trace of a mean over each slot."""
        return steps(self.times(self.edges * SLOT_S), self.means(values), name, color, **style)

    def states(
        self, values: Floats, name: str, color: str, keep: np.ufunc | None = None, **style: Any
    ) -> Trace:
        """The trace of a value at each slot's end. ``keep`` picks an extreme over a mean."""
        points = self.means(values) if keep is None else keep.reduceat(values, self.edges[:-1])
        return line(self.times(self.edges[1:] * SLOT_S), points, name, color, **style)

    def means(self, values: Floats) -> Floats:
        known = np.isfinite(values)
        sums = np.add.reduceat(np.where(known, values, 0), self.edges[:-1])
        return quotient(sums, np.add.reduceat(known.astype(float), self.edges[:-1]))

    @property
    def resolution(self) -> str:
        """A sentence for captions, if points are longer than a slot."""
        return f" Each point covers {lasting(self.span * SLOT_S)}." if self.span > 1 else ""


def coarse_edges(slots: int, most: int) -> Ints:
    return np.append(np.arange(0, slots, _span(slots, most)), slots)


def _span(slots: int, most: int) -> int:
    least = math.ceil(slots / most)
    return next((n for n in (1, 2, 4, 8, 12, 24, 48) if n >= least), 96 * math.ceil(least / 96))


def quotient(part: ArrayLike, whole: ArrayLike) -> Floats:
    """``part / whole``, and NaN where there is no whole."""
    part, whole = np.broadcast_arrays(np.asarray(part, float), np.asarray(whole, float))
    return np.divide(part, whole, out=np.full(part.shape, np.nan), where=whole != 0)


def lasting(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= size and seconds % (size / 4) == 0:
            return f"{seconds / size:,g} {unit}"
    return f"{seconds:g} s"


def in_order(name: str) -> tuple[str, int]:
    """A sort key that puts ``hall-2`` before ``hall-10``."""
    stem, _, count = name.rpartition("-")
    return (stem, int(count)) if count.isdecimal() else (name, 0)
