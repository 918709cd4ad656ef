"""A fitted zone model with what is known of its quality, and the choice among several."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...protocols.arrays import Floats
from .dynamics import Dynamics
from .record import Reading, Record, independent


@dataclass(frozen=True)
class Candidate:
    method: str
    dynamics: Dynamics
    aperture_m2: float
    base_gain_kw: float  # steady heat that nothing measured
    reading: Reading
    room_c: Floats  # the free run over the whole record
    unknowns: int
    parameters: dict[str, float]
    loose: list[str]  # the parameters that the data leave open by a factor of two

    def errors(self, record: Record) -> Floats:
        return (record.indoor_c - self.room_c)[record.fitted]


def best(candidates: Sequence[Candidate], record: Record) -> Candidate:
    """The least Akaike criterion on the fitted rows, which count as their independent readings."""
    errors = [candidate.errors(record) for candidate in candidates]
    squares = np.array([error @ error for error in errors]) + 1e-8
    count = independent(errors[int(squares.argmin())])
    unknowns = np.array([candidate.unknowns for candidate in candidates])
    return candidates[int(np.argmin(count * np.log(squares) + 2 * unknowns))]


def accuracy(measured: Floats, modelled: Floats) -> dict[str, float | None]:
    """FIT and CV(RMSE) in %, and RMSE. A figure that is not defined is None."""
    with np.errstate(all="ignore"):
        rmse = np.sqrt(np.mean((measured - modelled) ** 2))
        figures = {
            "fit": 100 * (1 - rmse / measured.std()),
            "rmse": rmse,
            "cv_rmse": 100 * rmse / abs(measured.mean()),
        }
    return {name: float(value) if np.isfinite(value) else None for name, value in figures.items()}
