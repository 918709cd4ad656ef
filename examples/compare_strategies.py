"""The Python API: what selling reserve saves five zones, against the two cases without it."""

import tempfile
from pathlib import Path

import flexhive


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for strategy in ("thermostat", "none", "slots"):
            scenario = flexhive.load("five-zones", {"buildings.0.strategy": strategy})
            results = flexhive.run(scenario, Path(folder) / strategy, runtime="inline")
            peak_kw = results["zones"].groupby("time")["power_kw"].sum().max()
            cost = results.summary["corrected_cost"]
            print(f"{strategy:<11} costs {cost:5.2f} and peaks at {peak_kw:.1f} kW")


if __name__ == "__main__":
    main()
