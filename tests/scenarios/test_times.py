import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from tmasim.scenarios.model.times import unix_s, utc_times

ROOT = Path(__file__).parents[2]


def test_seconds_become_times_and_come_back():
    seconds = pd.Series([1_558_656_000.25, np.nan], ["known", "missing"])
    times = utc_times(seconds)
    assert times["known"] == pd.Timestamp("2019-05-24T00:00:00.25Z") and times["missing"] is pd.NaT
    pd.testing.assert_series_equal(unix_s(times), seconds)


def test_a_table_with_missing_times_is_made_whatever_fresh_memory_holds():
    code = (
        "from tmasim.sim.records.run import table\n"
        "for count in range(1, 3000, 37):\n"
        "    assert table([(None,)] * count, ['real_landing_time']).isna().all(axis=None)"
    )
    environment = os.environ | {"MALLOC_PERTURB_": "128"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_no_source_file_hands_pandas_floats_with_a_unit():
    folders = ("scenarios", "ingest", "optim", "sim", "reports", "tmasim")
    sources = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    calls = (
        call for path in sources for call in re.findall(r"to_datetime\(.*unit=", path.read_text("utf-8"))
    )
    assert [call for call in calls if 'astype("int64")' not in call] == []
