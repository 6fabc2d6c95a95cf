from pathlib import Path

import pandas as pd
import pytest

import tmasim
from tests.ingest.synthetic import NOON, arrival, departure, every_four_minutes, seconds_off, stream
from tmasim.ingest import ingest_folder, loading
from tmasim.scenarios.io.scenario_file import resolve
from tmasim.sim.replay.loading import load_day


@pytest.fixture
def traffic(tmp_path):
    flights = stream("EGLL", count=9, runway_deg=[270] * 5 + [90] * 4, step_s=15).replace({"TST1": "=SUM(1)"})
    late = arrival("EGLL", NOON, 45, name="LATE", icao24="000001").tail(30)
    pd.concat([flights, late, departure("EGLL", NOON)]).to_csv(tmp_path / "day.csv")
    return tmp_path / "day.csv"


def test_the_folder_loads_as_the_files_did_and_follows_edits(cli, traffic, tmp_path):
    done = cli("ingest", traffic, "--airport", "egll", "--out", tmp_path / "out")
    assert done.status == 0
    assert "Set aside LATE: its track starts" in done.out
    assert (tmp_path / "out/airspace.png").read_bytes().startswith(b"\x89PNG")
    first, direct = load_day(resolve([traffic], "EGLL"))
    traffic.unlink()
    second, stored = loading.load(resolve([tmp_path / "out/scenario.toml"]))
    assert second.airspace == first.airspace
    assert (stored.account, stored.notes) == (direct.account, direct.notes)
    for name in ("arrivals", "tracks", "set_aside", "take_offs", "climbs"):
        pd.testing.assert_frame_equal(getattr(stored, name), getattr(direct, name), check_exact=True)

    _, edited = loading.load(resolve([tmp_path / "out"], overrides={"airspace.radius_nm": 30}))
    assert seconds_off(edited.arrivals.entry_time, every_four_minutes(9) + pd.Timedelta(seconds=150)) <= 1
    assert "a circle of 30 NM" in " ".join(edited.notes)


def test_a_folder_of_format_1_opens_and_replays():
    run = tmasim.replay(Path(__file__).parents[1] / "stored" / "ingest-1")
    flights = run.flights.sort_values("flight_id")
    assert list(flights.flight_id) == ["TST0", "TST1", "TST2", "TST3"]
    assert list(flights.entry) == ["NE", "SE", "SW", "NW"]
    assert seconds_off(flights.real_entry_time, every_four_minutes(4)) <= 1
    assert list(run.set_aside.flight_id) == ["LATE"]
    assert run.kpis.real_distance_nm.notna().all()
    assert (run.summary["account"]["departures"], run.summary["violations"]) == (1, 0)


def test_a_folder_from_a_newer_version_is_refused(cli, traffic, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(ingest_folder, "FORMAT_VERSION", ingest_folder.FORMAT_VERSION + 1)
        assert len(tmasim.ingest(traffic, airport="EGLL", out=tmp_path / "out")) == 9
    done = cli("replay", tmp_path / "out/scenario.toml", "--out", tmp_path / "run")
    assert (done.status, "newer tmasim" in done.err) == (2, True)


def test_a_folder_that_is_not_ours_is_left_alone(cli, traffic, tmp_path):
    done = cli("ingest", traffic, "--airport", "EGLL", "--out", tmp_path)
    assert (done.status, list(tmp_path.iterdir())) == (2, [traffic])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.filterwarnings("ignore:The place of these entries")
def test_a_folder_made_from_entry_names_alone_reads_back_the_same(tmp_path):
    (tmp_path / "day.csv").write_text("flight_id,entry_time,entry\nA,2024-05-24 12:00,Gate\n")
    arrivals = tmasim.ingest(tmp_path / "day.csv", airport="KDEN", out=tmp_path / "out")
    assert tmasim.ingest(tmp_path / "out" / "scenario.toml").equals(arrivals)
