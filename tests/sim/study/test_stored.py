"""A study file and folder of format 1, as they were written. Only the report is left out, for its size."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import tmasim
from tmasim.scenarios.io.study_file import design_of
from tmasim.sim.jobs.runner import Workforce
from tmasim.sim.study.experiment_design import expand_design
from tmasim.sim.study.running import run_study

STORED = Path(__file__).parents[2] / "stored" / "study-1"
FILE = STORED.with_suffix(".toml")


@pytest.fixture
def folder(tmp_path):
    """A copy, with its runs under the keys of today's program, as if that had written them."""
    copy = shutil.copytree(STORED, tmp_path / "study")
    items = expand_design(design_of([FILE], {})).items
    for old, item in zip(pd.read_csv(copy / "results.csv").key, items, strict=True):
        (copy / "runs" / f"{old}.json").rename(copy / "runs" / f"{item.job.key}.json")
    return copy


def test_a_stored_study_opens_with_its_figures(folder):
    tmasim.study(FILE, out=folder)
    before, after = (pd.read_csv(place / "results.csv").drop(columns="key") for place in (STORED, folder))
    pd.testing.assert_frame_equal(after[before.columns], before)  # the timings too, so nothing ran again
    assert json.loads((folder / "study.json").read_text())["vary"]["shift"] == ["short", "long"]
    assert "Study: stored" in (folder / "report.html").read_text(encoding="utf-8")


def test_a_stored_study_resumes_with_a_new_value(folder, scheduler):
    design = design_of([FILE], {"horizon.window_min": [15, 30, 60]})
    results = run_study(design, folder, Workforce(scheduler=scheduler, say=print))
    assert (results.performed, list(results.table.landed)) == (2, [10] * 6)
