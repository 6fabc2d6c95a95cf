"""What was stored in format 3, and a calibration of format 1, opens whole and repeats."""

from pathlib import Path

import pytest

import tmasim
from tmasim.scenarios.io.calibration_file import read_calibration

STORED = Path(__file__).parents[1] / "stored"


@pytest.mark.parametrize("name", ["run-3", "period-3"])
def test_a_run_opens_with_its_calibration_and_passes_its_check(name, cli):
    run = tmasim.load(STORED / name)
    assert len(run.cleared) and run.kpis.current_time_s.notna().all()
    assert read_calibration(STORED / name) == read_calibration(STORED / "calibration-1")
    assert cli("check", STORED / name).status == 0


def test_a_study_repeats_a_stored_run_with_its_errors_and_its_calibration():
    study, stored = tmasim.study(STORED / "study-3.toml", workers=1), tmasim.load(STORED / "run-3").summary
    managed = study.results.set_index("flying.accuracy").loc["managed"]
    assert (managed.landed, managed.go_arounds) == (stored["landed"], stored["go_arounds"])
    assert managed.current_time_s == pytest.approx(stored["headline"]["current_time_s"], rel=0.05)


def test_an_ingest_folder_gives_its_arrivals():
    assert len(tmasim.ingest(STORED / "ingest-3" / "scenario.toml")) == 8
