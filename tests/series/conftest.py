from datetime import date

import pytest

from flexhive.protocols.timegrid import TimeGrid


@pytest.fixture
def write(tmp_path):
    """Write text, bytes or lines to a file, and give its path."""

    def _write(content, name="data.csv"):
        if not isinstance(content, str | bytes):
            content = "".join(f"{line}\n" for line in content)
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(path)

    return _write


@pytest.fixture(scope="session")
def grid():
    """A grid of whole days, or of some hours from a time of day."""

    def _grid(start, days=1, zone="Europe/Zurich", at_hour=0, hours=None):
        whole = TimeGrid.of_days(date.fromisoformat(start), days, zone)
        slots = whole.slots if hours is None else round(4 * hours)
        return TimeGrid(whole.start_s + round(3600 * at_hour), slots, zone)

    return _grid
