"""The base of every table in a scenario. Each layer declares the keys that it reads."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict

from .timegrid import slots_in


class Settings(BaseModel):
    """Frozen, with no unknown keys and no NaN. A field's docstring is its entry in the manual."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        validate_default=True,
        serialize_by_alias=True,
    )


def _whole_slots(duration: str) -> str:
    slots_in(duration)
    return duration


Duration = Annotated[str, AfterValidator(_whole_slots)]
"""A multiple of 15 minutes, such as ``"4h"``. `timegrid.slots_in` gives its length."""
