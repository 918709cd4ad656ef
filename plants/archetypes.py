"""The kinds of zone that a scenario can name, and the keys that adjust any of them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field, PositiveFloat, field_validator

from ..protocols.references import resolve
from ..protocols.settings import Settings, one_of
from .zones import Zones

ARCHETYPES = {
    "room": ".plants.room:build",
    "office": ".plants.offices:build",
    "hall": ".plants.hall:build",
    "tower-floor": ".plants.chiller.archetypes:tower_floor",
    "vav-hall": ".plants.chiller.archetypes:vav_hall",
}
"""Each is ``build(settings, count, copy, random) -> Zones``, for copy ``copy`` of a building."""


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError(f"the first value must be below the second, not {list(pair)}")
    return pair


Temperature = Annotated[float, Field(ge=-30, le=60)]
Hour = Annotated[float, Field(ge=0, le=24)]
Band = Annotated[tuple[Temperature, Temperature], AfterValidator(_rising)]


class ZoneSettings(Settings):
    """What the zones of a building are like. A key that is left out takes the archetype's value."""

    archetype: str = "room"
    """The kind of zone."""
    variant: str | None = None
    """One of the archetype's variants. By default, zones and copies take them in turn."""
    model: str | None = None
    """A file from `flexhive fit`, whose thermal model replaces the archetype's."""
    variation: float = Field(0.15, ge=0, le=0.5)
    """How much zones differ: the log-normal spread of each physical parameter."""
    area_m2: Annotated[float, Field(ge=1, le=1e6)] | None = None
    """The typical floor area of a zone."""
    comfort_c: Band | None = None
    """The comfort band, such as `[21, 25]`. It holds at all times without `vacant_comfort_c`."""
    vacant_comfort_c: Band | None = None
    """The comfort band while nobody is in."""
    occupied_h: Annotated[tuple[Hour, Hour], AfterValidator(_rising)] | None = None
    """The local hours at which people arrive and leave."""
    weekends: bool | None = None
    """Whether the zones are in use on Saturday and Sunday."""
    heat_max_kw: Annotated[float, Field(ge=0, le=1e6)] | None = None
    """The electric rating of a zone's heating."""
    cool_max_kw: Annotated[float, Field(ge=0, le=1e6)] | None = None
    """The electric rating of a zone's cooling."""
    heating_cop: Annotated[PositiveFloat, Field(le=20)] | None = None
    """The heating COP at 7 °C outdoors."""
    cooling_cop: Annotated[PositiveFloat, Field(le=20)] | None = None
    """The cooling COP at 35 °C outdoors."""

    @field_validator("archetype")
    @classmethod
    def _known(cls, name: str) -> str:
        return one_of(name, ARCHETYPES)


def build_zones(
    settings: ZoneSettings,
    count: int,
    copy: int,
    random: np.random.Generator,
    files: Mapping[str, str],
) -> Zones:
    """The zones of one building. ``files`` holds the text of the files that the scenario names."""
    zones = resolve(ARCHETYPES[settings.archetype], files)(settings, count, copy, random)
    stated: dict[str, Any] = {
        "occupied_band_c": settings.comfort_c,
        "vacant_band_c": settings.vacant_comfort_c or settings.comfort_c,
        "arrive_h": settings.occupied_h and settings.occupied_h[0],
        "leave_h": settings.occupied_h and settings.occupied_h[1],
        "weekends": settings.weekends,
        "heat_max_kw": settings.heat_max_kw,
        "cool_max_kw": settings.cool_max_kw,
        "heating_cop": settings.heating_cop,
        "cooling_cop": settings.cooling_cop,
    }
    rows = {name: np.array([value] * count) for name, value in stated.items() if value is not None}
    return replace(zones, **rows)
