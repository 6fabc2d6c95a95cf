from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tmasim
from tmasim.scenarios.errors import InputError
from tmasim.scenarios.io.scenario_file import resolve, with_settings
from tmasim.sim.engine import demand
from tmasim.sim.replay.loading import load_day

WEEK = {"rate_per_hour": [30] * 168}


@pytest.fixture(scope="module")
def hour():
    return load_day(resolve(["arlanda-2018"]))


def arrivals(hour, seed=0, **settings):
    return demand.apply(with_settings(hour[0], {"seed": seed, "demand": settings}), hour[1]).arrivals


def test_by_default_the_day_is_untouched(hour):
    assert demand.apply(*hour) is hour[1]


def test_a_seed_gives_the_same_traffic_and_another_seed_other_traffic(hour):
    first, again, other = (arrivals(hour, seed, rate_per_hour=[20, 30]) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert list(first.entry_time) != list(other.entry_time)


def test_rates_shares_and_types_come_out_as_asked(hour):
    shares = {"entry_shares": {"HMR": 3, "NILUG": 1}, "type_shares": {"b738": 0.9, "A388": 0.1}}
    flights = arrivals(hour, rate_per_hour=[10, 0, 40] * 56, start="2030-06-01T02:00:00+02:00", **shares)
    hours = (flights.entry_time - pd.Timestamp("2030-06-01", tz="UTC")) // pd.Timedelta(hours=1)
    assert np.bincount(hours % 3) / 56 == pytest.approx([10, 0, 40], rel=0.1)
    assert flights.entry.value_counts(normalize=True).to_dict() == pytest.approx(
        {"HMR": 0.75, "NILUG": 0.25}, abs=0.03
    )
    assert (flights.type == "B738").mean() == pytest.approx(0.9, abs=0.02)
    assert flights.flight_id.is_unique
    assert flights.entry_time.is_monotonic_increasing


def test_shares_are_by_default_those_of_the_source(hour):
    real, generated = (
        table.entry.value_counts(normalize=True) for table in (hour[1].arrivals, arrivals(hour, **WEEK))
    )
    assert generated.to_dict() == pytest.approx(real.to_dict(), abs=0.03)


def test_bunching_makes_traffic_uneven_at_the_same_rate(hour):
    def per_half_hour(bunching):
        return arrivals(hour, **WEEK, bunching=bunching).resample("30min", on="entry_time").size()

    even, bunched = per_half_hour(0), per_half_hour(0.6)
    assert [even.mean(), bunched.mean()] == pytest.approx([15, 15], rel=0.08)
    assert even.var() / even.mean() == pytest.approx(1, abs=0.2)  # Poisson
    assert bunched.var() / bunched.mean() > 2.5


@pytest.mark.parametrize("seed", range(3))
def test_more_traffic_holds_all_of_less(hour, seed):
    days = [arrivals(hour, seed, scale=scale) for scale in (0.3, 0.7, 1, 1.5, 3.2)]
    assert [len(day) for day in days] == [10, 23, 33, 50, 106]
    flights = [set(zip(day.flight_id, day.entry_time, strict=True)) for day in days]
    assert flights[0] < flights[1] < flights[2] < flights[3] < flights[4]
    assert days[-1].flight_id.is_unique
    assert days[-1].entry_time.between(days[2].entry_time.min(), days[2].entry_time.max()).all()


def test_copies_land_on_the_runway_then_in_use(hour):
    real = hour[1].arrivals.assign(runway=["19"] * 16 + ["01"] * 17)
    runways = arrivals((hour[0], replace(hour[1], arrivals=real)), scale=3).runway
    assert (runways != runways.shift()).sum() == 2


@pytest.mark.parametrize(("share", "light", "changed"), [(0, 0, 9), (0.15, 5, 4), (0.5, 16, 7), (1, 33, 24)])
def test_a_light_share_changes_as_few_flights_as_it_can(hour, share, light, changed):
    wakes = arrivals(hour, light_share=share).wake
    assert ((wakes == "L").sum(), (wakes != hour[1].arrivals.wake).sum()) == (light, changed)


def test_flights_known_by_type_become_another_type(hour):
    types = arrivals(hour, rate_per_hour=40, type_shares={"B738": 1, "C510": 1}, light_share=1).type
    assert set(types) == {"C510", "C550"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rate_per_hour": 9, "entry_shares": {"ELTOC": 1}}, "did you mean 'ELTOK'"),
        ({"rate_per_hour": 9, "runway": "27"}, "demand.runway: the airspace has no '27'"),
        ({"rate_per_hour": 9, "type_shares": {"XXXX": 1}}, "not a known ICAO type"),
        ({"rate_per_hour": 9, "type_shares": {"A320": 0}}, "above 0"),
        ({"rate_per_hour": 0}, "no flight is left"),
        ({"bunching": 0.5}, "needs rate_per_hour"),
    ],
)
def test_bad_demand_is_named(hour, settings, message):
    with pytest.raises(InputError, match=message):
        arrivals(hour, **settings)


def test_generated_traffic_replays_with_no_data_at_all():
    run = tmasim.replay("arlanda-2018", settings={"source.files": [], "demand.rate_per_hour": 8})
    assert run.summary["landed"] == run.summary["flights"] > 0
    assert run.violations.empty
    assert run.flights.flight_id.str.startswith("GEN").all()
