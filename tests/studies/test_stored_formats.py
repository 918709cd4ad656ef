"""What format 1 stored must always open. Its archive is synthetic, and is never written again."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import flexhive


@pytest.fixture
def stored(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format-1.zip"), tmp_path)
    return tmp_path


def test_a_run_opens_with_its_scenario_messages_and_report(stored):
    results = flexhive.open_results(stored / "run")
    paid = results["ledger"].query("payer == 'tso'").amount.sum()
    assert paid == pytest.approx(results.summary["up_kwh"] * 140 / 1000 * results.summary["score"])
    assert {"call", "offer", "award"} <= set(results.messages("building").kind)
    assert flexhive.load(stored / "run" / "scenario.toml").duration == "1h"
    page = flexhive.write_report(stored / "run", csv=stored / "csv").read_text("utf-8")
    assert "Against the same buildings with no reserve" in page
    assert sorted(path.stem for path in (stored / "csv").iterdir()) == results.tables


@pytest.mark.filterwarnings("ignore:this sweep was begun with other versions")
def test_a_study_opens_and_its_finished_cases_stand(stored):
    before = flexhive.StudyResults(stored / "study").cases
    assert flexhive.write_report(stored / "study").is_file()
    (stored / "study" / "cases.parquet").unlink()
    ran = []
    after = flexhive.sweep(
        stored / "study.toml",
        stored / "study",
        runtime="inline",
        resume=True,
        progress=lambda done, _: ran.append(done),
    ).cases
    assert ran == []
    pd.testing.assert_frame_equal(after[before.columns], before)


def test_fitted_models_run(stored, simulate):
    zone = {"model": stored / "zone.json", "meter": stored / "meter.json"}
    building = {"zones": 1, "strategy": "none", "zone": zone}
    summary = simulate({"start_time": "12:00", "duration": "4h", "buildings": [building]}).summary
    assert summary["energy_kwh"] > 0
    assert summary["worst_discomfort_k"] < 0.1
