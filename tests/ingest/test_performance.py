import pytest

from tmasim.ingest.readers.descent_tables import read_profiles, with_tables
from tmasim.ingest.readers.wind_files import read_wind
from tmasim.scenarios.errors import InputError
from tmasim.scenarios.settings.base import validated
from tmasim.scenarios.settings.descent import Performance

WIND = "altitude_ft,from_deg,speed_kt\n"
PROFILE = "type,to_go_nm,altitude_ft,tas_kt\n"


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_text(text, encoding)
        return path

    return write


def test_wind_is_read_as_a_spreadsheet_saves_it(file):
    text = "Time;Flight level;Direction (deg);Speed (m/s)\r\n2018-01-01 07:00+01:00;100;270;10,5\r\n"
    [level] = read_wind(file(text, "utf-16")).levels
    assert (level.time.hour, level.altitude_ft, level.from_deg) == (6, 10_000, 270)
    assert level.speed_kt == pytest.approx(20.41, abs=0.01)


def test_profiles_join_those_of_the_scenario(file):
    path = file("type,to_go_nm,altitude_ft,tas_kt,fuel_flow_kg_min\nB738,50,15000,330,12\nB738,0,0,140,\n")
    given = {"A320": [{"to_go_nm": x, "altitude_ft": 0, "tas_kt": 200} for x in (0, 9)]}
    profiles = with_tables(Performance(profiles=given, profiles_file=str(path))).profiles
    assert list(profiles) == ["A320", "B738"]
    assert [point.fuel_flow_kg_s for point in profiles["B738"]] == [0.2, None]


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_wind, WIND + "0,270,10\n5000,400,10\n", "line 3: from_deg: .* 360"),
        (read_wind, WIND + "0,270,fast\n", "line 2: speed_kt 'fast' is not a number"),
        (read_wind, WIND + "0,270,10\n,270,10\n", "line 3: altitude_ft '' is empty"),
        (read_wind, WIND + "0,270,10\n0,90,10\n", "2 winds are given for 0 ft"),
        (read_wind, WIND, "no rows"),
        (read_wind, "altitude_ft,from_deg,speed\n0,270,10\n", "no column 'speed_kt'"),
        (read_wind, "altitude,from_deg,speed_kt\n0,270,10\n", "no column 'altitude_ft'; if 'altitude'"),
        (read_wind, "hour,from_deg,speed_kt\n6.5,270,10\n", "line 2: hour"),
        (read_profiles, PROFILE + "A320,5,0,140\nA320,9,0,140\n", "A320 needs .* to_go_nm 0"),
        (read_profiles, PROFILE + "A320,0,0,140\nA320,0,0,150\n", "two points with to_go_nm 0"),
        (read_profiles, PROFILE + "A320,0,0,140\n,9,0,140\n", "line 3: type '' is empty"),
        (read_profiles, PROFILE + "A320,0,0,0\n", "line 2: tas_kt"),
    ],
)
def test_a_fault_names_the_file_the_place_and_the_cause(file, read, text, message):
    with pytest.raises(InputError, match=rf"table\.csv.*{message}"):
        read(file(text))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"leg_times": {"fast": {3: [60, 60]}}}, "2 times for 3 edges"),
        ({"wind": {"speed_kt": 5, "file": "wind.csv"}}, "only one of"),
        ({"wind": {"levels": [{"from_deg": 0, "speed_kt": 5}], "file": "wind.csv"}}, "only one of"),
        ({"wind": {"levels": [{"from_deg": 0, "speed_kt": 5, "hour": h} for h in (None, 3)]}}, "every level"),
    ],
)
def test_settings_that_contradict_themselves_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        validated(Performance, given, "scenario.toml")
