import shutil
from pathlib import Path

import pandas as pd
import pytest

import flexhive


@pytest.fixture(scope="session")
def mixed(tmp_path_factory):
    """The scenario's path, in a folder where tests may change its plug-in."""
    folder = tmp_path_factory.mktemp("mixed")
    for name in ("mixed.toml", "fragile.py"):
        shutil.copy(Path(__file__).with_name(name), folder)
    return folder / "mixed.toml"


@pytest.fixture(scope="session")
def undisturbed(mixed, simulate):
    return simulate(mixed)


@pytest.fixture
def trouble(mixed, undisturbed):
    """``trouble(kind)`` arms the plug-in, and returns the file that grows by a byte each try."""
    note, tries = mixed.with_name("trouble"), mixed.with_name("tries")

    def arm(kind):
        tries.write_text("")
        note.unlink(missing_ok=True)
        if kind is not None:
            note.write_text(kind)
        return tries

    yield arm
    arm(None)


@pytest.fixture(scope="session")
def assert_undisturbed(undisturbed):
    """Every table to the bit. The ledger is one of them, so no payment is lost or doubled."""

    def compare(folder, but=None):
        results = flexhive.open_results(folder)
        assert results.tables == undisturbed.tables
        for name in set(results.tables) - {but}:
            pd.testing.assert_frame_equal(
                results[name], undisturbed[name], check_exact=True, obj=name
            )
        assert results.summary == undisturbed.summary
        assert not (results.folder / "checkpoints").exists()

    return compare
