"""`flexhive score`: a market rule applied to measurements."""

import json
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from ...protocols.errors import DataWarning, InputError


def score(
    file: Annotated[Path, typer.Argument(help="A table with time, requested_kw and delivered_kw.")],
    rule: Annotated[str, typer.Option(help="pjm, pjm-2025, swiss or afrr-de.")] = "pjm",
    capacity_kw: Annotated[
        float | None, typer.Option(help="The assigned capacity. By default, the largest request.")
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Alter a key of the rule."),
    ] = None,
    read: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="How to read the file, such as timezone=UTC+1."),
    ] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Use only these rows.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Score measured delivery by a market rule. The rules are modelled, not certified."""
    from ...market.rules import Rule
    from ...series.sources import ReadOptions
    from ..scoring import score_file
    from ..validation import validated

    altered = {key.removeprefix("rule."): value for key, value in _pairs("--set", changes).items()}
    reading = _pairs("--read", read)
    if "missing" in reading:
        reading["missing"] = reading["missing"].split(",")
    if reading.get("separator") == "tab":
        reading["separator"] = "\t"
    if where:
        reading["where"] = _pairs("--where", where)
    chosen = validated(Rule, {"preset": rule, **altered}, "rule")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        result = score_file(file, chosen, capacity_kw, validated(ReadOptions, reading, "--read"))
    notes = [str(warning.message) for warning in caught if warning.category is DataWarning]
    if as_json:
        typer.echo(json.dumps({"file": str(file), **result, "warnings": notes}, allow_nan=False))
        return
    for note in notes:
        typer.echo(f"warning: {note}", err=True)
    worst = min(result["periods"], key=lambda period: period["score"])
    result["periods"] = f"{len(result['periods'])}, lowest {worst['score']:.3f} at {worst['time']}"
    result["passes"] = f"{'yes' if result['passes'] else 'no'} (needs {chosen.qualifying_score:g})"
    for name, value in result.items():
        typer.echo(f"{name:<13}{value:.3f}" if isinstance(value, float) else f"{name:<13}{value}")


def _pairs(option: str, given: list[str] | None) -> dict[str, Any]:
    pairs = {}
    for text in given or ():
        key, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"{option} {text}: write it as KEY=VALUE")
        pairs[key.strip()] = value.strip().strip("\"'")
    return pairs
