"""One run from days that were replayed apart. Windows are numbered through."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path
from typing import Any

import pandas as pd

from tmasim.scenarios.model.day import Day
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.aircraft.fleet import FlownRun
from tmasim.sim.engine import demand
from tmasim.sim.engine.fleet_loading import load_fleet
from tmasim.sim.jobs.days import Starts, days_of, places_in, starts_of_days
from tmasim.sim.kpis import against_current
from tmasim.sim.period import archive, unimpeded
from tmasim.sim.period.pooling import pooled_summary
from tmasim.sim.records.run import TABLES
from tmasim.sim.results import folder
from tmasim.sim.results.days import failures

_BULKY = ("passages", "cleared", "clearances", "trees", "instructions")


@dataclass(frozen=True)
class Period:
    outline: FlownRun
    """The run with its bulky tables left empty, which is all that its report needs."""
    pieces: Callable[[str], Iterator[pd.DataFrame]]
    """One of its tables, a day at a time."""

    def whole(self) -> FlownRun:
        bulky: dict[str, Any] = {name: _stacked(self.pieces(name)) for name in _BULKY}
        return replace(self.outline, **bulky)

    def save(self, path: Path, write_report: Callable[[FlownRun, Path], object]) -> None:
        """With no more than a day of any bulky table in memory."""
        folder.save(self.outline, path, write_report, {name: self.pieces(name) for name in _BULKY})


def join(
    scenario: Scenario,
    day: Day,
    starts: Starts,
    keys: Mapping[str, str],
    archive_of: Callable[[str], bytes],
    errors: Mapping[str, str],
) -> Period:
    """`keys` has each day's job by date, and `archive_of` and `errors` give the outcomes by job."""
    done = {date: key for date, key in keys.items() if key not in errors}
    summaries = {date: archive.about(archive_of(key))["summary"] for date, key in done.items()}
    first_windows = list(accumulate((one["windows"] for one in summaries.values()), initial=0))

    def pieces(name: str) -> Iterator[pd.DataFrame]:
        for key, first in zip(done.values(), first_windows, strict=False):
            yield _numbered_from(first, archive.table(archive_of(key), name))

    tables: dict[str, Any] = {
        name: next(pieces(name)).iloc[:0] if name in _BULKY else _stacked(pieces(name)) for name in TABLES
    }
    traffic = _with_demand(scenario, day, starts, done)
    tables["kpis"], summaries = on_one_reference(scenario, summaries, tables["kpis"], pieces("transits"))
    flights = pd.Series(places_in(list(starts.values()), traffic.arrivals.entry_time)).value_counts()
    days = {
        date: {"start": f"{start:%Y-%m-%dT%H:%M:%SZ}", "error": errors.get(keys[date], "")}
        | summaries.get(date, {"flights": int(flights[place]), "windows": 0})
        for place, (date, start) in enumerate(starts.items())
    }
    summary = pooled_summary(summaries)
    summary |= {
        "name": scenario.name,
        "flights": len(traffic.arrivals) + len(day.set_aside),
        "set_aside": len(day.set_aside),
        "notes": [*day.notes, *_notes(day, days), *summary["notes"]],
        "account": day.account,
        "days": len(days),
        "days_failed": len(days) - len(done),
    }
    if "current" in summary:
        entry_times = tables["kpis"].flight_id.map(traffic.arrivals.set_index("flight_id").entry_time)
        dates = pd.Series(places_in(list(starts.values()), entry_times))
        summary["against_current"] = against_current.changes(tables["kpis"], dates)
    outline = FlownRun(
        scenario=scenario,
        day=traffic,
        day_as_read=None if traffic is day else day,
        fleet=load_fleet(scenario, traffic),
        summary=summary,
        days=days,
        wind=_wind(pieces("wind")),
        **tables,
    )
    return Period(outline, pieces)


def on_one_reference(
    scenario: Scenario, summaries: dict[str, Any], flights: pd.DataFrame, transits: Iterable[pd.DataFrame]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The KPIs of each flight and each day's summary, with additional time against the whole period."""
    transits = list(map(_with_shared_texts, transits))
    ends = {summary["kpis"]["measured_to"] for summary in summaries.values()}
    measured_to = "final point" if "final point" in ends else min(ends)
    flights, reference = unimpeded.with_one_reference(scenario, flights, _stacked(transits), measured_to)
    by_id = flights.set_index("flight_id")
    return flights, {
        date: unimpeded.restated(summary, by_id.loc[own["flight_id"].unique()], reference)
        for (date, summary), own in zip(summaries.items(), transits, strict=True)
    }


def _stacked(pieces: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """An empty piece must not decide the types of the columns."""
    first, *others = map(_with_shared_texts, pieces)
    return pd.concat([one for one in (first, *others) if len(one)] or [first], ignore_index=True)


def _with_shared_texts(table: pd.DataFrame) -> pd.DataFrame:
    """A flight's id stands in several tables, and a callsign on every day. Each is then kept once."""
    texts = {
        name: pd.Series([sys.intern(one) if type(one) is str else one for one in column], table.index, object)
        for name, column in table.items()
        if column.dtype == object and name in ("flight_id", "callsign")
    }
    return table.assign(**{str(name): column for name, column in texts.items()})


def _numbered_from(first: int, table: pd.DataFrame) -> pd.DataFrame:
    for column in table.columns.intersection(["window", "previous_window"]):
        table[column] += first
    if "detail" in table and len(table):
        table["detail"] = table["detail"].str.replace(
            r"(?<=window )\d+", lambda found: str(int(found[0]) + first), regex=True
        )
    return table


def _with_demand(scenario: Scenario, day: Day, starts: Starts, done: Mapping[str, str]) -> Day:
    """The traffic that the days flew, where `demand` changed it."""
    if scenario.demand == Scenario().demand:
        return day
    days = [
        demand.apply(own, part) if date in done else part
        for date, own, part in days_of(scenario, day, starts)
    ]
    return replace(
        day, arrivals=_stacked(one.arrivals for one in days), tracks=_stacked(one.tracks for one in days)
    )


def _wind(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """A day whose tracks gave no estimate has no rows among those by time."""
    wind = _stacked(tables).drop_duplicates(ignore_index=True)
    return wind.dropna(subset="time").reset_index(drop=True) if "time" in wind else wind


def _notes(day: Day, days: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    yield (
        "The days are replayed apart, cut where the sky is empty. They share the airspace, the separation "
        "and the reference for additional time, and each draws its first tree afresh."
    )
    if joined := [date for date in starts_of_days(day) if date not in days]:
        yield (
            "A day that began with flights still in the air, really or in the replay, is replayed and "
            f"counted with the day before: {', '.join(joined)}."
        )
    yield from failures(days)
