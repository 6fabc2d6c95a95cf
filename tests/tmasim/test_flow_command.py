import json
from pathlib import Path

import pandas as pd
import pytest

import tmasim

STORED = Path(__file__).parents[1] / "stored" / "flow-1"
BOX = [[[2, 50], [3, 50], [3, 51], [2, 51], [2, 50]]]
TEN = pd.Timestamp("2018-01-01T10:00Z")


def so6(flights=4, callsign="TST"):
    """They take off together at 10:00, climb for ten minutes, and cross N50E002 from 10:13 to 10:23."""
    legs = [(0, 10, 0, 300, 0.75, 1.75), (10, 30, 300, 300, 1.75, 3.75), (30, 40, 300, 0, 3.75, 4.75)]
    return "".join(
        f"A_B XAAA XBBB A320 10{start:02}00 10{end:02}00 {low} {high} 0 {callsign}{number} 180101 180101 "
        f"3030 {60 * west} 3030 {60 * east} {number + 1} {place} 0 0\n"
        for number in range(flights)
        for place, (start, end, low, high, west, east) in enumerate(legs)
    )


def sectors(*features):
    return json.dumps({"type": "FeatureCollection", "features": features})


def feature(rings=BOX, **properties):
    return {
        "type": "Feature",
        "properties": properties,
        "geometry": {"type": "Polygon", "coordinates": rings},
    }


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "day.so6").write_text(so6())
    return tmp_path


@pytest.fixture
def flow(folder):
    def run(table=None, geojson=None, **settings):
        for key, name, text in (("capacities", "limits.csv", table), ("sectors", "sectors.geojson", geojson)):
            if text is not None:
                (folder / name).write_text(text)
                settings[key] = name
        return tmasim.flow("day.so6", settings={f"flow.network.{k}": v for k, v in settings.items()})

    return run


def ground_min(schedule):
    return sorted(schedule.delays.ground_delay_min)


def test_json_is_all_that_is_printed_and_the_folder_repeats_the_run(cli, folder):
    (folder / "day.so6").write_text(so6(flights=10, callsign="=<b>"))
    first = cli("flow", "day.so6", "--json")
    summary = json.loads(first.out)
    assert (first.status, summary["status"], summary["gap"], summary["broken_capacities"]) == (
        0,
        "optimal",
        0,
        [],
    )
    # Nine of the ten may depart in the first quarter of an hour.
    assert summary["objective"] == summary["lower_bound"] == summary["ground_delay_min"] == 15
    assert "Delaying 1 of 10 flights" in cli("flow", "runs/day-flow", "--out", "again").out
    for name in ("delays.csv", "demand.csv", "broken.csv"):
        assert (folder / "again" / name).read_text() == (folder / "runs/day-flow" / name).read_text()
    assert ",'=<" in (folder / "again/delays.csv").read_text()
    assert "=&lt;" in (folder / "again/report.html").read_text()


def test_a_folder_keeps_the_sectors_and_capacities_that_were_read(flow, folder):
    schedule = flow("kind,place,capacity\nsector,A,2\n", sectors(feature(name="A")))
    flow("kind,place,capacity\nsector,B,1\n", sectors(feature(name="B")))
    schedule.save("out")
    tmasim.flow("out").save("out")
    assert ground_min(tmasim.flow((folder / "out").rename("moved"))) == [0, 0, 10, 10]


def test_a_folder_of_format_1_repeats():
    schedule, stored = tmasim.flow(STORED), json.loads((STORED / "flow.json").read_text())
    assert schedule.summary.keys() >= stored.keys()
    assert schedule.summary["objective"] == stored["objective"] == 20
    assert ground_min(schedule) == sorted(pd.read_csv(STORED / "delays.csv").ground_delay_min)


def test_a_setting_of_replays_is_refused(cli):
    result = cli("flow", "day.so6", "--set", "flow.max_delay_min=5")
    assert (result.status, "use flow.network.max_delay_min" in result.err) == (2, True)
    with pytest.raises(tmasim.InputError, match="planner is a setting of replays"):
        tmasim.flow("day.so6", settings={"planner": "fcfs"})


def test_flights_without_airports_are_counted_and_no_capacity_at_all_is_refused(flow, folder):
    (folder / "day.so6").write_text(so6().replace("XAAA XBBB", "AFIL ZZZZ"))
    summary = flow().summary
    assert summary["airports"] == 0
    assert any("no origin for 4 of the flights and no destination for 4" in one for one in summary["notes"])
    with pytest.raises(tmasim.InputError, match=r"no capacity to keep: .* 35,000 ft \(flow.network.floor_ft"):
        flow(floor_ft=35_000)


def test_what_is_not_read_from_the_sectors_is_said(flow):
    geojson = sectors(feature(name="A", min_fl=350, capacity=1), feature(name="B", lower=100))
    assert flow(geojson=geojson).summary["notes"][3:6] == [
        "Sectors that take in all levels: A.",
        "Properties of the sectors that are not read: min_fl, capacity.",
        "Sectors that no flight of this period enters, or that lie within earlier ones: B.",
    ]


def test_a_large_cost_is_printed_in_full(cli, folder):
    (folder / "limits.csv").write_text("kind,place,capacity,remark\nsector,N50E002,1,fog from 10:00\n")
    (folder / "day.so6").write_text(so6(flights=6))
    costs = [f"--set=flow.network.{where}_cost=9999" for where in ("ground", "air")]
    assert "Cost 1,499,850, " in cli("flow", "day.so6", "--capacities", "limits.csv", *costs).out


def test_a_table_limits_only_what_it_names(flow):
    schedule = flow("Kind;Place;Capacity\nSector;N50E002;2\narrivals;eham;30\n")
    assert ground_min(schedule) == [0, 0, 10, 10]
    demand = schedule.demand.set_index("start")
    assert (set(demand.place), demand.before.max(), demand.after.max()) == ({"N50E002"}, 4, 2)
    assert demand.before.idxmax() == TEN + pd.Timedelta(minutes=13)
    assert "no flight of this period: arrival EHAM" in schedule.summary["notes"][-1]


def test_a_row_with_times_holds_over_one_without(flow):
    table = "kind,place,capacity,start,end\nsector,N50E002,3,,2018-01-01 11:23+01:00\nsector,N50E002,1,,\n"
    assert ground_min(flow(table)) == [0, 0, 0, 10]


def test_an_airports_hourly_rate_is_spread_over_the_quarters(flow):
    schedule = flow("kind,place,capacity\ndeparture,XAAA,6\n")
    assert schedule.demand.capacity[:4].tolist() == [2, 1, 2, 1]
    assert ground_min(schedule) == [0, 0, 15, 30]


def test_sectors_have_levels_and_holes(flow):
    hole = [[2.2, 50.2], [2.8, 50.2], [2.8, 50.8], [2.2, 50.8], [2.2, 50.2]]
    geojson = sectors(feature(name="LOW", upper=245), feature([*BOX, hole], designator="HIGH", lower="FL245"))
    demand = flow(geojson=geojson, share=1).demand.query("kind == 'sector'")
    assert set(demand.place) == {"HIGH"}
    assert demand[demand.before > 0].start.dt.minute.tolist() == [13, 14, 21, 22]


def test_airborne_flights_wait_in_the_air(flow):
    delays = flow("kind,place,capacity\nsector,N50E002,3\n", start=TEN + pd.Timedelta(minutes=5)).delays
    assert delays.airborne.all()
    assert (delays.ground_delay_min.sum(), delays.air_delay_min.sum(), delays.cost.sum()) == (0, 10, 20)


def test_a_share_leaves_room_for_airborne_flights(flow):
    schedule = flow(share=0.5, min_capacity=1, start=TEN + pd.Timedelta(minutes=15))
    assert (schedule.summary["status"], schedule.summary["objective"]) == ("optimal", 0)


def test_an_infeasible_case_names_the_capacity(cli, folder):
    (folder / "limits.csv").write_text("kind,place,capacity\nsector,N50E002,3\n")
    start = "flow.network.start=2018-01-01T10:15:00Z"
    result = cli("flow", "day.so6", "--capacities", "limits.csv", "--set", start, "--out", "out")
    assert result.status == 0
    assert "sector N50E002, 10:15 to 10:16: 4 flights, capacity 3" in result.out
    assert "Capacities at fault" in (folder / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"table": "kind,place,limit\nsector,A,1\n"}, "no column 'capacity'"),
        ({"table": "kind,place,capacity\nrunway,A,1\n"}, "line 2: .* must be sector, departure or arrival"),
        ({"table": "kind,place,capacity\nsector,A,-1\n"}, "line 2: .* 0 or more"),
        ({"table": "kind,place,capacity\nsector,A,1.5\n"}, "line 2: .* whole number"),
        ({"table": "kind,place,capacity\nsector,A,1\n"}, "no row applies"),
        (
            {"table": "kind,place,capacity,valid from\nsector,A,1,2018-01-01 10:00\n"},
            "either 'start' or 'end'",
        ),
        ({"table": "kind,place,capacity,begin\nsector,A,1,1.1.2018 10:00\n"}, "name the column 'begin'"),
        ({"geojson": sectors(feature([[[2, 50], [float("nan"), 50], [3, 51]]], name="A"))}, "as .lon, lat"),
        ({"geojson": "{"}, "line 1: is not valid JSON"),
        ({"geojson": "[]"}, "must be a GeoJSON FeatureCollection"),
        ({"geojson": sectors(feature())}, "feature 1: needs a `name`"),
        ({"geojson": sectors(feature(name="A", lower=24500))}, "24500 is not a flight level"),
        ({"geojson": sectors(feature([[xy[::-1] for xy in BOX[0]]], name="A"))}, "longitude first"),
        ({"start": "2019-01-01T10:00:00Z"}, "the tracks run from 2018-01-01 10:00"),
        ({"share": 90}, "flow.network.share"),
    ],
)
def test_bad_input_is_named(flow, given, message):
    with pytest.raises(tmasim.InputError, match=message):
        flow(**given)


def test_real_tracks_keep_every_capacity(real_data):
    settings = {"flow.network.share": 0.6, "flow.network.min_capacity": 2}
    schedule = tmasim.flow(real_data / "arlanda-2018-01-01.so6", settings=settings)
    demand = schedule.demand
    assert (demand.before > demand.capacity).any()
    assert (demand.after <= demand.capacity).all()
    assert schedule.summary["gap"] <= 0.01
