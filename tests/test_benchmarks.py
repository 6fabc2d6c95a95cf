"""Benchmarks are not run as tests, so a name that one of them imports could be changed unnoticed."""

import runpy
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "benchmarks"
NEEDS_BLUESKY = "bluesky_times.py"


@pytest.mark.parametrize("name", sorted({file.name for file in FOLDER.glob("*.py")} - {NEEDS_BLUESKY}))
def test_a_benchmark_loads_and_says_what_it_measures(name, monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    assert runpy.run_path(str(FOLDER / name))["__doc__"]
