"""Departures from tracks and tables, and how they are stored."""

from pathlib import Path

import pandas as pd
import py7zr
import pytest

import tmasim
from tests.ingest.runway_traffic import MINUTE, landing, landing_sets, load_with, notes_of, table_of, take_off
from tests.ingest.synthetic import NOON, seconds_off
from tmasim.ingest import loading
from tmasim.ingest.airspace.limits import with_limits
from tmasim.scenarios.errors import InputError
from tmasim.scenarios.io.scenario_file import resolve, with_settings
from tmasim.sim.replay.loading import load_day
from tmasim.sim.results.stored_day import read_day, write_day

ROLLS = [NOON + minutes * MINUTE for minutes in (10, 20, 30)]
TABLE = """callsign,atot,rwy,type
X1,2024-05-24 12:05,27r,b738
X1,2024-05-24 12:05,27R,b738
F000,2024-05-24 12:02,27L,
"""


@pytest.fixture(scope="module")
def traffic():
    """The departures are seen from the roll, from 1,500 ft, and only from 15,000 ft."""
    departures = [take_off("EGLL", "27R", time, number) for number, time in enumerate(ROLLS)]
    seen = [one[one.altitude >= ft] for one, ft in zip(departures, (0, 1500, 15_000), strict=True)]
    return pd.concat([landing("EGLL", "27L"), *(one.assign(origin="EGLL") for one in seen)])


def test_take_offs_are_placed_from_the_roll_or_the_climb_and_the_rest_counted(traffic):
    scenario, day = load_with(traffic, "EGLL")
    assert list(day.take_offs.threshold) == ["27R", "27R"]
    assert seconds_off(day.take_offs.time, ROLLS[:2]) <= 3
    assert set(day.climbs.flight_id) == set(day.take_offs.flight_id) == {"DEP0", "DEP1"}
    assert scenario.airspace.configurations[0].departing == ("27R",)
    assert "1 of 3 departures could not be placed" in notes_of(day)
    assert "landing only" not in notes_of(day)


def test_departures_move_to_the_runway_that_is_stated(traffic):
    _, day = load_with(traffic, "EGLL", source__configurations=[{"landing": "27L", "departing": "27L"}])
    assert (list(day.take_offs.threshold), len(day.climbs)) == (["27L", "27L"], 0)
    assert "2 departures are moved" in notes_of(day)


def test_a_table_gives_the_departures(tmp_path):
    (tmp_path / "out.csv").write_text(TABLE)
    _, day = load_with(table_of(["27L"]), "EGLL", departures__file=tmp_path / "out.csv")
    assert day.take_offs[["flight_id", "type", "threshold"]].to_numpy().tolist() == [
        ["F000-2", "", "27L"],
        ["X1", "B738", "27R"],
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TABLE.replace("27L", "27"), "line 4: .*'27' may be 27L or 27R"),
        (TABLE.replace("27L", "18"), "line 4: .*'18' is not a runway of EGLL"),
        (TABLE.replace("2024-05-24 12:02", ""), "line 4: .* is empty"),
        (TABLE.replace("2024-05-24 12:02", "soon"), "line 4: .*'soon'"),
        (TABLE.replace("rwy", "gate").replace(",27", ",B"), "has no column 'threshold'"),
    ],
    ids=range(5),
)
def test_a_fault_in_the_table_names_its_line(text, cause, tmp_path):
    (tmp_path / "out.csv").write_text(text)
    with pytest.raises(InputError, match=rf"out\.csv.*{cause}"):
        load_with(table_of(["27L"]), "EGLL", departures__file=tmp_path / "out.csv")


def test_a_stored_day_keeps_its_departures_and_follows_the_file_setting(traffic, tmp_path):
    scenario, day = load_with(traffic, "EGLL")
    write_day(day, scenario, tmp_path / "day")
    assert read_day(tmp_path / "day")[0].climbs.equals(day.climbs)
    stored = with_settings(scenario, {"stored_day": tmp_path / "day"})
    again, same = load_day(stored)
    assert (again, same.take_offs.equals(day.take_offs)) == (with_limits(stored, day)[0], True)
    assert set(same.notes) >= set(day.notes)

    (tmp_path / "out.csv").write_text(TABLE)
    scenario, day = load_day(with_settings(stored, {"departures.file": tmp_path / "out.csv"}))
    assert (list(day.take_offs.flight_id), len(day.climbs)) == (["F000", "X1"], 0)
    write_day(day, scenario, tmp_path / "other")
    _, day = load_day(with_settings(scenario, {"stored_day": tmp_path / "other", "departures.file": None}))
    assert (len(day.take_offs), "landing only" in notes_of(day)) == (0, True)


def test_an_ingest_folder_of_format_2_opens_whole():
    folder = Path(__file__).parents[1] / "stored" / "ingest-2"
    scenario, day = loading.load(resolve([folder]))
    assert (landing_sets(scenario), scenario.airspace.final_nm) == (["27L"], 12)
    assert list(day.arrivals.threshold) == ["27L"] * 5 + ["27R"]
    assert (list(day.take_offs.threshold), day.climbs.flight_id.nunique()) == (["27R", "27R"], 2)
    assert day.account["departures"] == 2
    assert list(tmasim.ingest(folder, settings={"source.runway": "27R"}).flight_id) == ["ARR5"]


@pytest.fixture(scope="module")
def europe(real_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("europe")
    with py7zr.SevenZipFile(real_data / "europe-2018-01-01.so6.7z") as archive:
        archive.extractall(folder)
    lines = next(folder.rglob("*.so6")).read_text().splitlines(keepends=True)

    def of(code):
        (folder / f"{code}.so6").write_text("".join(line for line in lines if f" {code} " in line))
        return load_with([folder / f"{code}.so6"], code)

    return of


@pytest.mark.parametrize(("code", "threshold", "least"), [("EGSS", "22", 120), ("EIDW", "28L", 150)])
def test_single_runway_airports_have_take_offs_between_their_landings(code, threshold, least, europe):
    scenario, day = europe(code)
    assert [(one.landing, one.departing) for one in scenario.airspace.configurations] == [((threshold,),) * 2]
    assert len(day.take_offs) >= least
    landings = day.arrivals.landing_time.dropna().dt.tz_localize(None).to_numpy()
    after_s = (day.take_offs.time.dt.tz_localize(None).to_numpy()[:, None] - landings) / pd.Timedelta(
        seconds=1
    )
    assert (abs(after_s + 15) < 25).any(axis=1).mean() < 0.03  # a runway is not used by two at once


def test_paris_lands_on_its_north_and_south_runways_at_once_though_tracks_stop_short(europe):
    scenario, day = europe("LFPG")
    opened = [scenario.airspace.configuration_at(time) for time in day.arrivals.entry_time]
    assert sum(set(one.landing) == {"26L", "27R"} for one in opened) > 0.85 * len(opened)
    assert {name for one in opened for name in one.departing} == {"26R", "27L"}
