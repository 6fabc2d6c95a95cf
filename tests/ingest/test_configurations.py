"""Which runways are in use together: as found, as stated, and for generated traffic."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from tests.ingest.runway_traffic import MINUTE, landing_sets, load_with, notes_of, table_of
from tests.ingest.synthetic import NOON
from tmasim.ingest import loading
from tmasim.scenarios.errors import InputError
from tmasim.scenarios.io.scenario_file import with_settings
from tmasim.sim.engine import demand

PEAK = ["18R"] * 40 + ["18C", "18R"] * 15 + ["18R"] * 40


def landing_at(scenario, day):
    return [scenario.airspace.configuration_at(time).landing for time in day.arrivals.entry_time]


def overtaking_s(count, seed=0):
    return np.random.default_rng(seed).integers(600, 1800, count)


@pytest.mark.parametrize(
    ("code", "runways", "found"),
    [
        ("EGLL", ["27L"] * 40 + ["27R"] * 40, ["27L", "27R"]),
        ("EGLL", ["27L"] * 30 + ["27R", "27L", "27L", "27L"] * 3 + ["27L"] * 30, ["27L"]),
        ("EHAM", ["18R"] * 20 + ["09"] + ["18R"] * 5 + ["09"] * 2 + ["18R"] * 20, ["18R"]),
        ("EHAM", PEAK, ["18R", "18C+18R", "18R"]),
        ("EHAM", ["06", "36R"] * 30, ["06+36R"]),
        ("KORD", ["27R", "27L", "28C", "27R", "27L", "28C", "28L"] * 12, ["27L+27R+28C"]),
    ],
    ids=["in turn", "a few", "strays", "a peak", "converging", "three at most"],
)
def test_runways_are_found_in_use_together_only_where_they_were(code, runways, found):
    scenario, _ = load_with(table_of(runways, transit_s=overtaking_s(len(runways))), code)
    assert landing_sets(scenario) == found


def test_the_second_runway_is_open_for_every_flight_that_used_it():
    scenario, day = load_with(table_of(PEAK, transit_s=overtaking_s(len(PEAK))), "EHAM")
    assert all(
        own in names for own, names in zip(day.arrivals.threshold, landing_at(scenario, day), strict=True)
    )


@pytest.mark.parametrize("seed", range(12))
def test_any_labels_give_valid_lasting_configurations_that_agree_with_the_directions(seed):
    random = np.random.default_rng(seed)
    names = ["18R", "18C", "27", "06", "36R", "36C", "22", "18", ""]
    spells = (
        random.choice(random.choice(names, random.integers(1, 5)), random.integers(1, 50)) for _ in range(5)
    )
    runways = [str(name) for spell in spells for name in spell]
    scenario, day = load_with(table_of(runways, transit_s=overtaking_s(len(runways), seed)), "EHAM")
    airspace = scenario.airspace
    assert type(airspace).model_validate(airspace.model_dump()) == airspace
    assert list(day.arrivals.runway) == [airspace.direction_of(one[0]) for one in landing_at(scenario, day)]
    for one, following in pairwise(airspace.configurations[1:]):
        if set(one.landing) & set(following.landing):
            assert following.start - one.start >= 15 * MINUTE


@pytest.mark.parametrize(
    ("settings", "said"),
    [({}, False), ({"rules__routes": "grid"}, True), ({"rules__runway_choice": "single-stream"}, True)],
)
def test_runways_are_said_to_count_as_one_stream_only_where_they_do(settings, said):
    scenario, day = load_with(table_of(PEAK).assign(entry_lat=53, entry_lon=4.7), "EHAM")
    changed = with_settings(scenario, {key.replace("__", "."): value for key, value in settings.items()})
    notes = notes_of(loading.refit(changed, day)[1])
    assert ("18C and 18R count as one stream" in notes) == said
    assert ("from their entry's node" in notes) == ("rules__routes" in settings)
    assert ("taken as landing only" in notes) != ("rules__routes" in settings)


def test_source_runway_gives_one_stream():
    scenario, day = load_with(table_of(PEAK), "EHAM", source__runway="18")
    assert (landing_sets(scenario), len(day.arrivals)) == (["18R"], len(PEAK))
    stated = [{"landing": ["18R", "18C"]}]
    scenario, day = load_with(table_of(PEAK), "EHAM", source__runway="18C", source__configurations=stated)
    assert (landing_sets(scenario), len(day.arrivals)) == (["18C"], 15)


def test_stated_configurations_are_followed_with_or_without_an_airspace():
    stated = '[{landing = ["18C"]}, {start = 2024-05-24T12:30:00Z, landing = ["06", "36R"]}]'
    drawn, _ = load_with(table_of(PEAK), "EHAM")
    for scenario, day in (
        load_with(table_of(PEAK), "EHAM", source__configurations=stated),
        loading.load(with_settings(drawn, {"airspace.configurations": stated}), table_of(PEAK)),
    ):
        assert landing_sets(scenario) == ["18C", "06+36R"]
        assert list(day.arrivals.runway) == ["18"] * 30 + ["06"] * 80
        assert "as the scenario states" in notes_of(day)


def test_found_configurations_are_found_again_for_another_day():
    drawn, _ = load_with(table_of(PEAK), "EHAM")
    assert landing_sets(loading.load(drawn, table_of(["18C"] * 9))[0]) == ["18C"]


@pytest.mark.parametrize(
    ("stated", "cause"),
    [
        ([{"landing": ["18X"]}], "names '18X', which is not a threshold of the airport; did you mean"),
        ([{"landing": ["18R", "18R"]}], "names 18R twice"),
        ([{"landing": ["18C", "36C"]}], "18C and 36C, which are the two ends of one runway"),
        ([{"landing": ["18R"], "departing": ["36L"]}], "two ends of one runway"),
        ([{"landing": ["18R", "36R"]}], "opposite directions"),
        ([{"landing": ["18R", "18C", "22", "27", "24", "18L"]}], "at most 5"),
        ([{"landing": "18R"}, {"landing": 27}], r"configurations\[1\] needs a start"),
        ([{"landing": "18R", "start": NOON}, {"landing": "27", "start": NOON}], "must start later"),
    ],
)
def test_configurations_that_cannot_be_flown_are_refused(stated, cause):
    with pytest.raises(InputError, match=cause):
        load_with(table_of(["18R"]), "EHAM", source__configurations=stated)


@pytest.mark.parametrize("start", ["2020-01-01T06:00:00Z", "2024-05-24T12:10:00Z", "2030-01-01T06:00:00Z"])
@pytest.mark.parametrize(("direction", "expected"), [(None, {"18R", "18C"}), ("06", {"06"})])
def test_generated_traffic_uses_the_busiest_configuration_of_its_direction(start, direction, expected):
    scenario, real = load_with(table_of(["18R"] * 25 + ["18C", "18R"] * 30 + ["06"] * 20), "EHAM")
    settings = {"demand.rate_per_hour": [20, 20], "demand.start": start, "demand.runway": direction}
    scenario = demand.with_configuration(with_settings(scenario, settings), real)
    day = demand.apply(scenario, real)
    assert {frozenset(names) for names in landing_at(scenario, day)} == {frozenset(expected)}
    assert set(day.arrivals.runway) == {direction or "18"}
    assert demand.with_configuration(scenario, real) == scenario


def test_generated_traffic_follows_a_stated_change_within_its_hours():
    stated = [{"landing": "18R"}, {"landing": "06", "start": "2025-01-01T07:00:00Z"}]
    scenario, real = load_with(
        table_of(["18R"]), "EHAM", source__configurations=stated, demand__rate_per_hour=[9, 9]
    )
    arrivals = demand.apply(demand.with_configuration(scenario, real), real).arrivals
    assert list(arrivals.runway) == ["06" if hour >= 7 else "18" for hour in arrivals.entry_time.dt.hour]


def test_copies_have_no_real_threshold():
    scenario, real = load_with(table_of(PEAK), "EHAM", demand__scale=2)
    arrivals = demand.apply(scenario, real).arrivals
    assert list(arrivals.threshold == "") == list(arrivals.flight_id.str.endswith("+"))


@pytest.mark.parametrize("date", ["27", "29"])
def test_schiphol_lands_on_two_runways_and_its_stray_labels_open_none(date, real_data):
    scenario, day = load_with([real_data / f"schiphol-2019-05-{date}-crossings.csv"], "EHAM")
    opened = pd.Series([set(names) for names in landing_at(scenario, day)])
    assert {"18R", "18C"} in list(opened)
    assert not any(names & {"09", "36C", "22"} for names in opened)
    assert opened[day.arrivals.threshold == "18C"].map(lambda names: "18C" in names).mean() > 0.97
    assert "The label 09 of" in notes_of(day)


def test_heathrow_uses_its_runways_in_turn_after_the_first_hour(real_data):
    scenario, _ = load_with([real_data / "heathrow-2019-05-24-crossings.csv"], "EGLL")
    assert landing_sets(scenario) == ["27L", "27L+27R", "27L", "27R"]
    assert [one.start.hour for one in scenario.airspace.configurations[1:]] == [4, 5, 13]
