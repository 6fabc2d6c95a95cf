"""Objects of the traffic package itself, and DataFrames, as input."""

import pandas as pd
import pytest

import tmasim
from tests.ingest.synthetic import every_four_minutes, seconds_off, stream

TYPES = pd.DataFrame({"icao24": ["abc000", "abc001", "abc002"], "typecode": ["B738", "A388", "E190"]})


@pytest.fixture(scope="module")
def flights():
    """With the Arrow types that traffic's own readers give."""
    from traffic.core import Traffic

    return Traffic(stream("EGLL", count=3, step_s=15).convert_dtypes(dtype_backend="pyarrow"))


def test_a_traffic_replays_and_is_left_unchanged(flights):
    before = flights.data.copy()
    run = tmasim.replay(flights, airport="EGLL")
    assert (run.summary["landed"], run.summary["violations"]) == (3, 0)
    assert seconds_off(run.flights.real_entry_time.sort_values(), every_four_minutes(3)) <= 1
    assert flights.data.equals(before) and not flights.data.attrs


def test_one_flight_several_and_an_iterator_of_them(flights):
    def names(*sources):
        return list(tmasim.ingest(*sources, airport="EGLL").flight_id)

    assert names(flights["TST1"]) == ["TST1"]
    assert names([flights["TST2"], flights["TST0"]]) == ["TST0", "TST2"]
    assert names(flights["TST2"].split("10 min")) == ["TST2"]


def test_types_join_from_a_table_or_a_file_and_the_run_repeats(flights, tmp_path):
    assert list(tmasim.ingest(flights, TYPES, airport="EGLL").type) == list(TYPES.typecode)
    TYPES.to_csv(tmp_path / "types.csv")
    saved = tmasim.replay(flights, tmp_path / "types.csv", airport="EGLL").save(tmp_path / "run")
    again = tmasim.replay(saved, settings={"source.default_type": "B738"})
    assert list(again.flights.sort_values("flight_id").type) == list(TYPES.typecode)


def test_an_empty_selection_and_an_airport_that_is_no_code_are_explained(flights):
    with pytest.raises(tmasim.InputError, match="selection with no flight"):
        tmasim.replay("paris", flights.query("altitude < 0"))
    with pytest.raises(tmasim.InputError, match="ICAO code as text"):
        tmasim.replay(flights, airport=flights)
