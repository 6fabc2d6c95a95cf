import json

import pytest

import tmasim


def test_json_has_the_totals_of_its_profile(cli):
    printed = cli("descent", "a320", "--distance-nm", 60.5, "--json")
    result = json.loads(printed.out)
    first, *_, last = result["profile"]
    assert (printed.status, result["type"], result["notes"]) == (0, "A320", [])
    assert (first["to_go_nm"], first["time_s"], last["to_go_nm"], last["altitude_ft"]) == (60.5, 0, 0, 0)
    assert (last["time_s"], last["fuel_kg"]) == (result["time_s"], result["fuel_kg"])
    assert result["earliest_time_s"] <= result["time_s"] < result["latest_time_s"]


def test_the_table_announces_a_stand_in(cli):
    printed = cli("descent", "ATP", "--distance-nm", 40)
    assert "altitude ft" in printed.out and "ATP is flown as AT76" in printed.out


def test_options_reach_the_descent():
    usual = tmasim.descent("B738", 300)
    assert usual.profile["altitude_ft"][0] == pytest.approx(36_089, abs=1)
    assert tmasim.descent("B738", 300, kind="latest").time_s == usual.latest_time_s
    assert tmasim.descent("B738", 300, elevation_ft=5_400).profile["altitude_ft"].min() == 5_400
    head, tail = (
        tmasim.descent("B738", 300, track_deg=track_deg, settings={"descent.wind.speed_kt": 40}).time_s
        for track_deg in (270, 90)
    )
    assert tail < usual.time_s < head


def test_an_own_profile_is_flown_even_for_an_unknown_type(tmp_path):
    path = tmp_path / "bada.csv"
    path.write_text("type,to_go_nm,altitude_ft,tas_kt,fuel_flow_kg_s\nX1,0,0,180,0.5\nX1,40,0,180,0.5\n")
    result = tmasim.descent("X1", 30, settings={"descent.profiles_file": str(path)})
    assert (result.time_s, result.fuel_kg) == (600, 300)
    with pytest.raises(tmasim.InputError, match="reaches only 40 NM"):
        tmasim.descent("X1", 50, settings={"descent.profiles_file": str(path)})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("B7388 --distance-nm 50", "unknown aircraft type 'B7388'; did you mean 'B"),
        ("zeppelin --distance-nm 50", "give an ICAO designator"),
        ("A320 --distance-nm -5", "distance_nm"),
        ("A320 --distance-nm nan", "distance_nm"),
        ("A320 --distance-nm 50 --kind soonest", "'earliest'"),
        ("A320 --distance-nm 50 --set descent.wind.speed_kt=200", "cannot fly against 200 kt"),
        ("A320 --distance-nm 50 --set descent.wind.file=none.csv", "none.csv"),
        ("A320 --distance-nm 50 --set rules.beta=1", "no effect"),
    ],
)
def test_bad_input_gets_one_message(cli, arguments, message):
    printed = cli("descent", *arguments.split())
    assert (printed.status, printed.out, printed.err.count("\n")) == (2, "", 1)
    assert message in printed.err
