"""Writes the agents' rows as Parquet tables, a part at a time."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..agents.journal import Tables

_TEXT, _NUMBER = pa.string(), pa.float64()
_ALWAYS_THERE = {
    "zones": {"building": _TEXT, "zone": pa.int64()}
    | dict.fromkeys(["temperature_c", "comfort_min_c", "comfort_max_c"], _NUMBER)
    | dict.fromkeys(["baseline_kw", "up_kw", "down_kw", "power_kw"], _NUMBER),
    "batteries": {"building": _TEXT}
    | dict.fromkeys(
        ["charge_kwh", "power_kw", "baseline_kw", "up_kw", "down_kw", "cycles"], _NUMBER
    ),
    "awards": {"aggregator": _TEXT}
    | dict.fromkeys(["up_kw", "down_kw", "up_price", "down_price"], _NUMBER),
    "tracking": {"aggregator": _TEXT}
    | dict.fromkeys(["signal", "requested_kw", "delivered_kw"], _NUMBER),
    "scores": {"aggregator": _TEXT, "score": _NUMBER},
    "ledger": dict.fromkeys(["payer", "payee", "kind"], _TEXT) | {"amount": _NUMBER},
    "events": dict.fromkeys(["agent", "kind", "detail"], _TEXT),
}


def merged(drained: list[Tables], timezone: str) -> dict[str, pa.Table]:
    """The hosts' rows as one table each, in an order that does not depend on the placement."""
    tables = {}
    for name in sorted({name for host in drained for name in host}):
        parts = [_arrow(host[name], timezone) for host in drained if name in host]
        table = pa.concat_tables(parts).combine_chunks()
        keys = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
        tables[name] = table.sort_by([(key, "ascending") for key in keys])
    return tables


def write_part(folder: Path, number: int, tables: dict[str, pa.Table]) -> None:
    for name, table in tables.items():
        parts = folder / f"{name}.parquet"
        parts.mkdir(exist_ok=True)
        # Readers pass over names that start with a dot, so they never see half a file.
        draft = parts / ".draft"
        text = [field.name for field in table.schema if field.type == _TEXT]
        pq.write_table(table, draft, use_dictionary=text)
        draft.replace(parts / f"part-{number:06d}.parquet")


def write_empty_tables(folder: Path, timezone: str) -> None:
    """Give each standard table that has no rows its columns."""
    empty = {
        name: pa.schema({"time": _time(timezone), **columns}).empty_table()
        for name, columns in _ALWAYS_THERE.items()
        if not any((folder / f"{name}.parquet").glob("part-*"))
    }
    write_part(folder, 0, empty)


def _time(timezone: str) -> pa.DataType:
    return pa.timestamp("us", tz=timezone)


def _arrow(columns: dict[str, np.ndarray], timezone: str) -> pa.Table:
    arrays = {
        name: pa.array(values).cast(_TEXT) if values.dtype.kind == "S" else pa.array(values)
        for name, values in columns.items()
    }
    return pa.table(arrays | {"time": pa.array(columns["time"] * 1_000_000, _time(timezone))})
