"""The exact spans of conflict, against sampling both paths every second."""

from random import Random

import numpy as np
import pytest

from tests.optim.rnav.windows import SEPARATION_S, WAKE_NM, flight, terminal
from tmasim.optim.rnav.routing.router import Router
from tmasim.optim.rnav.separation import SeparationRules
from tmasim.scenarios.model.terminal import Departure

AREAS = {rule: terminal(rule=rule) for rule in ("independent", "dependent", "close", "converging")}
ROUTER = Router(AREAS["close"])


def span(area, one, other, buffer_s=0):
    buffered_s = {a: {b: seconds + buffer_s for b, seconds in row.items()} for a, row in SEPARATION_S.items()}
    low_s, high_s = SeparationRules(area, buffered_s, buffer_s).spans([one], [other], np.ones((1, 1), bool))
    return int(low_s[0, 0]), int(high_s[0, 0])


def path(threshold, bearing_deg=280, wake="M", off_deg=0):
    return ROUTER.shortest_path(flight("F", bearing_deg, 0, wake, off_deg=off_deg), threshold)


def sampled(one):
    before_s = np.arange(one.travel_s + 1)
    columns = one.places_nm, one.altitudes_ft, one.to_go_nm
    return before_s, *(np.interp(before_s, one.before_landing_s[::-1], column[::-1]) for column in columns)


@pytest.mark.parametrize("seed", range(24))
def test_spans_hold_every_loss_of_separation_and_little_else(seed):
    random = Random(seed)
    rule = random.choice(["independent", "dependent"])
    one, other = (
        path(name, random.choice([10, 170, 280]), off_deg=random.uniform(-60, 60)) for name in ("09L", "09R")
    )
    (one_s, one_nm, one_ft, one_to_go), (other_s, other_nm, other_ft, other_to_go) = (
        sampled(one),
        sampled(other),
    )
    apart_nm = np.abs(one_nm[:, None] - other_nm)
    established = (one_to_go[:, None] < 8 - 1e-6) & (other_to_go < 8 - 1e-6)
    lost = (apart_nm < 3) & (np.abs(one_ft[:, None] - other_ft) < 1000) & ~established
    lost |= established & (apart_nm < 2) & (rule == "dependent")
    offsets_s = (other_s - one_s[:, None])[lost]
    low_s, high_s = span(AREAS[rule], one, other)
    assert low_s <= offsets_s.min() <= low_s + 3
    assert high_s - 3 <= offsets_s.max() <= high_s


@pytest.mark.parametrize(("leader", "trailer"), ["MM", "HM", "MH"])
def test_the_trailer_is_the_wake_distance_behind_when_the_leader_lands(leader, trailer):
    behind = path("09R", wake=trailer)
    gap_s = span(AREAS["close"], path("09R", wake=leader), behind)[1] + 1
    to_go_nm = np.interp(gap_s, behind.before_landing_s[::-1], behind.to_go_nm[::-1])
    assert WAKE_NM[leader][trailer] <= to_go_nm <= WAKE_NM[leader][trailer] + 0.5


def test_close_parallels_are_one_stream_and_converging_runways_keep_a_minute():
    heavy, medium = path("09L", 10, "H"), path("09R", 170)
    gaps_s = {rule: span(area, heavy, medium)[1] + 1 for rule, area in AREAS.items()}
    assert gaps_s["independent"] <= gaps_s["dependent"] <= gaps_s["converging"] < gaps_s["close"]
    assert gaps_s["converging"] >= 60


def test_spans_that_are_remembered_are_those_worked_out_afresh():
    random, area = Random(0), AREAS["dependent"]
    paths = [
        path(random.choice(["09L", "09R"]), random.choice([10, 170, 280]), random.choice("MH"), off_deg)
        for off_deg in range(-30, 30, 5)
    ]
    rules = SeparationRules(area, SEPARATION_S, 0)
    for _ in range(5):
        first, second = random.choices(paths, k=7), random.choices(paths, k=6)
        low_s, high_s = rules.spans(first, second, np.ones((7, 6), bool))
        afresh = [[span(area, one, other) for other in second] for one in first]
        assert np.array_equal(np.dstack([low_s, high_s]), afresh)


def test_a_buffer_widens_a_span_at_both_ends():
    low_s, high_s = span(AREAS["close"], path("09R"), path("09R", 10))
    assert span(AREAS["close"], path("09R"), path("09R", 10), 15) == (low_s - 15, high_s + 15)


def test_a_take_off_needs_its_gaps_on_its_own_runway_only():
    area, departure = AREAS["independent"], Departure("D", "09R", 0, 0.3)
    assert span(area, path("09R"), departure) == (-54, 49)
    assert span(area, departure, path("09R")) == (-49, 54)
    low_s, high_s = span(area, path("09L"), departure)
    assert low_s > high_s


def test_arrivals_keep_clear_of_a_known_climb():
    arrival = path("09L", 10)
    place_nm, height_ft, before_s = arrival.places_nm[1], arrival.altitudes_ft[1], arrival.before_landing_s[1]
    climb = np.array(
        [[time_s, place_nm.real + time_s / 15 - 20, place_nm.imag, height_ft] for time_s in (100.0, 500.0)]
    )
    low_s, high_s = span(AREAS["independent"], Departure("D", "09R", 0, 0.3, climb), arrival)
    assert low_s < 300 + before_s < high_s < low_s + 200


def test_pairs_that_displace_each_other_from_memory_never_get_each_others_span(monkeypatch):
    monkeypatch.setattr("tmasim.optim.rnav.separation._REMEMBERED_PAIRS", 4)
    area = AREAS["close"]
    paths = [path("09L", 10, wake, off_deg) for wake in "MH" for off_deg in range(-30, 30, 15)]
    rules = SeparationRules(area, SEPARATION_S, 0)
    afresh = [[span(area, one, other) for other in paths] for one in paths]
    for _ in range(2):
        assert np.array_equal(np.dstack(rules.spans(paths, paths, np.ones((8, 8), bool))), afresh)
