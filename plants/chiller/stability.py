"""Whether a power loop is stable on the linearised plant, by Nyquist's criterion.

Power and airflow are shares of their rated values. Each loop is tried where the fan has a small
and a large part in the response, since that part grows with the square of the airflow.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...protocols.arrays import Floats
from .physics import THERMOSTAT_BAND_K, WATER_RISE_K
from .settings import ChillerSettings

_Response = NDArray[np.complex128]

_FAN_PARTS = np.array([[0.05], [0.6]])
_SAMPLING_S = 2.0
_S = 1j * np.geomspace(1e-6, np.pi / _SAMPLING_S, 6000)


def _chiller(plant: ChillerSettings, s: Any = _S) -> _Response:
    """From the coil's load, once it has arrived, to the chiller's power."""
    return 1 / (1 + plant.loop_s * s * (1 + plant.lag_s * s))


def _airflow(plant: ChillerSettings, delay_s: float) -> _Response:
    """From the airflow's setpoint to the power."""
    chiller = _chiller(plant) * np.exp(-delay_s * _S)
    return (_FAN_PARTS + (1 - _FAN_PARTS) * chiller) / (1 + plant.fan_s * _S)


def airflow_gain(
    plant: ChillerSettings, fan_kw: Floats, chiller_kw: Floats, period_s: float
) -> Floats:
    """The swing of power for a swing of one kg/s with this period, given the steady slopes."""
    s = 2j * np.pi / period_s
    return np.abs(fan_kw + chiller_kw * _chiller(plant, s) * np.exp(-plant.delay_s * s))


def smith_is_stable(plant: ChillerSettings, response_s: float, assumed_delay_s: float) -> bool:
    controller = (1 + plant.loop_s * _S) / (response_s * _S)
    seen = _airflow(plant, plant.delay_s) + _airflow(plant, 0) - _airflow(plant, assumed_delay_s)
    return _stable(controller * seen)


def pids_are_stable(
    plant: ChillerSettings, water: tuple[float, float, float], room: tuple[float, float, float]
) -> bool:
    """The rooms are taken to be too heavy to move at the loops' speed."""
    by_water = (1 - _FAN_PARTS) * plant.loop_s * _S * _chiller(plant) / WATER_RISE_K
    by_room = _airflow(plant, plant.delay_s) / THERMOSTAT_BAND_K
    return _stable(_pid(*water) * by_water + _pid(*room) * by_room)


def _pid(gain: float, integral_s: float, derivative_s: float) -> _Response:
    derivative = derivative_s * _S / (1 + max(derivative_s / 8, _SAMPLING_S) * _S)
    return gain * (1 + 1 / (integral_s * _S) + derivative)


def _stable(loop: _Response) -> bool:
    """The open loops have no unstable pole, so ``1 + loop`` must not wind round the origin."""
    distance = 1 + loop * np.exp(-_SAMPLING_S * _S)
    turned = np.unwrap(np.angle(distance))[:, -1]
    return bool(np.all(np.abs(turned) < np.pi) and np.all(np.abs(loop[:, -1]) < 1))
