"""Turns pydantic's findings into one short message that names the file, the key and the cause."""

from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from ..protocols.errors import InputError
from ..protocols.settings import suggestion

_Model = TypeVar("_Model", bound=BaseModel)
_MOST_FINDINGS = 3


def validated(model: type[_Model], keys: dict[str, Any], source: str) -> _Model:
    try:
        return model.model_validate(keys)
    except ValidationError as error:
        # A key that may have several types fails once for each; the most telling failure is kept.
        findings: dict[tuple[str, ...], tuple[bool, str]] = {}
        for finding in error.errors():
            path, message = _explain(model, finding)
            wrong_type = finding["type"].endswith(("_type", "_parsing"))
            if path not in findings or findings[path][0] > wrong_type:
                findings[path] = wrong_type, message
        lines = [
            ": ".join(filter(None, [source, ".".join(path), message]))
            for path, (_, message) in findings.items()
            if not any(path and other[: len(path)] == path != other for other in findings)
        ]
        raise InputError("\n".join(lines[:_MOST_FINDINGS])) from None


def tables_in(annotation: Any) -> list[type[BaseModel]]:
    """The models that a field may hold, alone or in a list."""
    if isinstance(annotation, type) and not get_args(annotation):
        return [annotation] if issubclass(annotation, BaseModel) else []
    return [model for part in get_args(annotation) for model in tables_in(part)]


def _explain(model: type[BaseModel], finding: Any) -> tuple[tuple[str, ...], str]:
    path: list[str] = []
    known = _keys_of([model])
    for part in finding["loc"]:
        if isinstance(part, int):
            path.append(str(part))
        elif part in known:
            path.append(part)
            known = _keys_of(tables_in(known[part]))
    if finding["type"] == "extra_forbidden":
        key = str(finding["loc"][-1])
        return (*path, key[:100]), f"unknown key; {suggestion(key, known)}"
    if finding["type"] == "value_error":
        return tuple(path), str(finding["ctx"]["error"])[:500]
    if finding["type"] == "missing":
        return tuple(path), "a value is missing"
    message = finding["msg"].replace("Input should", "should")
    if finding["type"] == "model_type":
        message = "should be a table"
    return tuple(path), f"{message}, not {finding['input']!r:.60}"


def _keys_of(models: list[type[BaseModel]]) -> dict[str, Any]:
    return {
        field.alias or name: field.annotation
        for model in models
        for name, field in model.model_fields.items()
    }
