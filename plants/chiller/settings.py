"""The keys of the `chiller` plant."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ...protocols.settings import Settings

_Size = Annotated[float, Field(gt=0, le=1e8)]


class ChillerSettings(Settings):
    """The `chiller` plant: one chiller and one air handler for all zones of a building.

    A zone's full airflow carries `cool_max_kw × cooling_cop`. Reheat has the zone's `heat_max_kw`
    and `heating_cop`.
    """

    capacity_kw: _Size | None = None
    """The chiller's rated cooling. By default, the load at full airflow on a hot, humid day."""
    cop: float = Field(default=5.7, ge=1, le=20)
    """The chiller's COP at full load and 35 °C outdoors."""
    fan_kw: _Size | None = None
    """The fan's power at full airflow. By default 1.5 kW for each kg/s."""
    part_load: tuple[float, float, float, float] = (0.25, 2.45, -2.2, 0.5)
    """The COP over the rated one, as a cubic in the load's share of `capacity_kw`, constant term
    first."""
    min_load: float = Field(default=0.1, ge=0, le=0.5)
    """The share of `capacity_kw` below which hot gas is bypassed, so that power falls no more."""
    min_flow: float = Field(default=0.0, ge=0, le=0.8)
    """The share of its full airflow that each zone gets at least, for ventilation."""
    outdoor_air: float = Field(default=0.15, ge=0, le=1)
    """The share of outdoor air in the supply air."""
    latent_share: float = Field(default=0.08, ge=0, le=1)
    """People's moisture, as latent heat over the internal gains that come with occupancy."""
    supply_air_c: float = Field(default=12.8, ge=8, le=18)
    """The setpoint of the air that leaves the coil."""
    water_c: float = Field(default=6.7, ge=4, le=14)
    """The setpoint of the water that leaves the chiller."""
    lag_s: float = Field(default=60.0, ge=10, le=1800)
    """The time constant with which the compressor follows its controller."""
    loop_s: float = Field(default=200.0, ge=30, le=7200)
    """The water in the loop over its flow, which is the lag from coil load to chiller load."""
    delay_s: float = Field(default=30.0, ge=0, le=600)
    """The time that water takes from the chiller to the coil, and again to come back."""
    coil_s: float = Field(default=12.0, ge=4, le=600)
    """The time constant of the cooling coil and the reheat coils."""
    fan_s: float = Field(default=10.0, ge=4, le=600)
    """The time constant with which airflow follows its setpoint."""
    ramp_s: float = Field(default=600.0, ge=0, le=7200)
    """The least time in which the chiller goes from no load to full load, or back."""
    stroke_s: float = Field(default=120.0, ge=0, le=1800)
    """The least time in which a zone's airflow goes from none to full, or back."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.water_c > self.supply_air_c - 4:
            raise ValueError("water_c must be at least 4 K below supply_air_c")
        load = np.linspace(max(self.min_load, 1e-3), 1, 200)
        efficiency = np.polyval(self.part_load[::-1], load)
        if efficiency.min() <= 0 or np.diff(load / efficiency).min() <= 0:
            raise ValueError("part_load must be positive, and make power rise with load")
        return self
