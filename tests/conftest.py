import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def real_data():
    """The folder of publishers' files that FLEXHIVE_DATA names. They may not be redistributed."""
    folder = os.environ.get("FLEXHIVE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("FLEXHIVE_DATA does not name a folder of publishers' data files")
    return Path(folder).resolve()
