"""What installing as one package must not break, and what a Run gives to Python users."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import tmasim

ROOT = Path(__file__).parents[2]
STORED_RUN = ROOT / "tests" / "stored" / "run-1"
STORED_DAY = ROOT / "tests" / "stored" / "ingest-1"


def python(*arguments, **environment):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | environment
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("first", ["import tmasim.ingest.readers", "from tmasim import ingest"])
def test_ingest_is_the_function_whether_or_not_the_subpackage_was_imported_first(first):
    rest = "import tmasim.ingest.readers, tmasim; from tmasim import ingest; from tmasim.ingest import tracks"
    shown = "print(type(tmasim.ingest).__name__, tmasim.ingest is ingest, tracks.__name__)"
    assert python("-c", f"{first}; {rest}; {shown}").stdout == "function True tmasim.ingest.tracks\n"


def test_with_no_writable_cache_folder_the_planner_imports_and_compiles(tmp_path):
    """A file stands where each cache folder would be made, which stops even the superuser."""
    (blocked := tmp_path / "__pycache__").touch()
    (tmp_path / "small.py").write_text(
        "import tmasim.optim.grid\n"
        "from tmasim.optim.jit import kernel\n"
        "double = kernel(lambda number: 2 * number)\n"
        "print(double(21), len(double.signatures))\n"
    )
    folders = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    locators = "UserProvidedCacheLocator,UserWideCacheLocator"  # and not the folder beside the source
    done = python(tmp_path / "small.py", NUMBA_CACHE_LOCATOR_CLASSES=locators, **folders)
    assert done.stdout == "42 1\n"
    assert done.stderr.count("set NUMBA_CACHE_DIR") == 1


@pytest.fixture(scope="module")
def run():
    return tmasim.replay(STORED_DAY)


def test_a_run_can_be_pickled_whether_replayed_or_loaded(run, tmp_path):
    for original in (run, tmasim.load(STORED_RUN)):
        copy = pickle.loads(pickle.dumps(original))
        assert copy.summary == original.summary
        pd.testing.assert_frame_equal(copy.passages, original.passages)
    assert len(tmasim.load(copy.save(tmp_path / "run")).flights) == len(original.flights)


def test_real_and_replayed_tracks_are_traffic_objects_that_match_the_tables(run):
    real, replayed = run.real_traffic, run.replayed_traffic
    assert set(real.data) == set(replayed.data)
    assert len(real) == len(replayed) == len(run.flights) > 0
    for row in run.flights.itertuples():
        flown, recorded = replayed[row.flight_id], real[row.flight_id]
        assert (flown.start, flown.stop, flown.icao24) == (row.entry_time, row.landing_time, recorded.icao24)
        assert recorded.start <= row.real_entry_time < recorded.stop
        measured = recorded.cumulative_distance().data
        assert ((measured.compute_track - measured.track + 180) % 360 - 180).abs().median() < 1
        assert measured.vertical_rate.mean() < 0


def test_a_run_without_tracks_or_departures_has_none():
    stored = tmasim.load(STORED_RUN)
    assert stored.real_traffic is None and len(stored.replayed_traffic) == len(stored.flights)
    assert stored.departures.empty and list(stored.departures) == [
        "flight_id",
        "threshold",
        "time",
        "real_time",
        "cleared_time",
    ]
