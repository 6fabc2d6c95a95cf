import gc

import pandas as pd

from tmasim.scenarios.io.csv_text import read_csv, write_csv

TEXTS = ["=1+1", "'=A1", "''-2", "@home", "\tx", "it's", "a\n=b", "", "BAW1"]


def flights():
    return pd.DataFrame(
        {"callsign": TEXTS, "time": pd.date_range("2019-05-01", periods=len(TEXTS), tz="UTC")}
    )


def test_text_that_would_be_a_formula_is_guarded_once_and_reads_back(tmp_path):
    write_csv(flights(), path := tmp_path / "flights.csv")
    as_saved = pd.read_csv(path, keep_default_na=False).callsign.tolist()
    assert as_saved == ["'" + text for text in TEXTS[:5]] + TEXTS[5:]
    pd.testing.assert_frame_equal(read_csv(path, text=["callsign"], times=["time"]), flights())


def test_no_column_outlives_its_writing(tmp_path):
    """A long period writes hundreds of tables, and the command seldom looks for cycles."""

    def columns():
        return sum(isinstance(one, pd.Series) for one in gc.get_objects())

    gc.disable()
    try:
        before = columns()
        write_csv(flights(), tmp_path / "flights.csv")
        assert columns() <= before
    finally:
        gc.enable()
