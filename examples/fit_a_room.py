"""Fit a model to a room's measurements, and let rooms like it sell reserve.

The measurements are synthetic: two weeks of a simulated room whose cooling switches at random.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import flexhive

random = np.random.default_rng(1)
time = pd.date_range("2024-07-01", periods=14 * 96, freq="15min")
hour = np.arange(len(time)) / 4
outdoor_c = 30 + 3 * np.sin(2 * np.pi * (hour - 9) / 24) + 2 * np.sin(2 * np.pi * hour / 100)
ghi = 800 * np.maximum(np.sin(2 * np.pi * (hour - 6) / 24), 0)
cool_kw = 4.0 * random.integers(0, 2, len(time) // 4).repeat(4)

air_c, wall_c, readings = 24.0, 24.0, []
for outside_c, sun, removed_kw in zip(outdoor_c, ghi, cool_kw, strict=True):
    readings.append(air_c + random.normal(0, 0.05))
    for _ in range(15):  # minutes; the air holds 1 kWh/K and the wall 8
        into_wall_kw = air_c - wall_c
        air_c += (0.1 * (outside_c - air_c) + 0.002 * sun - removed_kw - into_wall_kw) / 60
        wall_c += (0.15 * (outside_c - wall_c) + into_wall_kw) / 8 / 60

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    columns = {"indoor_c": readings, "outdoor_c": outdoor_c, "cool_kw": cool_kw, "ghi [W/m2]": ghi}
    pd.DataFrame({"time": time, **columns}).to_csv(folder / "synthetic.csv", index=False)

    report = flexhive.fit(folder / "synthetic.csv", folder / "room.json", kind="rc2")
    print(f"FIT on held-out synthetic data: {report['fit']:.1f} %")
    print("time constants:", ", ".join(f"{hours:.1f} h" for hours in report["time_constants_h"]))

    building = {"name": "like-mine", "zones": 5, "zone": {"model": folder / "room.json"}}
    scenario = {"duration": "6h", "buildings": [building]}
    summary = flexhive.run(scenario, folder / "run", runtime="inline", report=False).summary
    print(
        f"up reserve: {summary['up_kwh']:.1f} kW·h, discomfort: {summary['discomfort_kh']:.3f} K·h"
    )
