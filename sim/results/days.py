"""The days of a run that has several: days.json holds the summary of each, and days.csv its main figures."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import AwareDatetime, BaseModel, RootModel

from tmasim.scenarios.errors import InputError
from tmasim.scenarios.io.text import read_json
from tmasim.scenarios.settings.base import validated
from tmasim.sim.attribution.steps import ATTRIBUTED, pooled
from tmasim.sim.records.figures import COUNTS

_LABELS = ("day", "start", "status", "error")


class _DaySummary(BaseModel):
    """What is needed to find a day in the tables of its run."""

    start: AwareDatetime
    flights: int
    windows: int
    error: str


class _DaySummaries(RootModel):
    root: dict[str, _DaySummary]


def read_days(path: Path) -> dict[str, dict[str, Any]]:
    days = read_json(path)
    checked = validated(_DaySummaries, days, str(path)).root
    starts = [day.start for day in checked.values()]
    if not starts or starts != sorted(starts):
        raise InputError(f"{path}: it must list the days of the run, in order")
    return {date: days[date] | {"windows": day.windows} for date, day in checked.items()}


def days_table(days: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    """A row for each day: its counts, its headline figures and its attribution."""
    steps = [step["name"] for step in pooled(days.values())]
    rows = [
        {
            "day": date,
            "start": day["start"],
            "status": "failed" if day["error"] else "ok",
            "error": day["error"],
        }
        | {name: day.get(name) for name in COUNTS}
        | day.get("headline", {})
        | _attribution(day, steps)
        for date, day in days.items()
    ]
    table = pd.DataFrame(
        rows, columns=list(dict.fromkeys([*_LABELS, *COUNTS, *(key for row in rows for key in row)]))
    )
    kinds = dict.fromkeys(table.columns[len(_LABELS) :], "float64") | dict.fromkeys(COUNTS, "Int64")
    return table.astype(kinds).assign(start=pd.to_datetime(table["start"], utc=True))


def failures(days: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """A sentence on each day that could not be replayed."""
    return [
        f"{date} could not be replayed, and its {day['flights']} flights are in no figure: {day['error']}"
        for date, day in days.items()
        if day["error"]
    ]


def step_column(step: str, key: str) -> str:
    """The column of days.csv with what one step of the attribution changes."""
    return f"by_{step.replace('+', '_and_')}_{key}"


def _attribution(day: Mapping[str, Any], steps: list[str]) -> dict[str, float]:
    """In the steps of the whole period, which may merge some that this day tells apart."""
    return {
        step_column(step, key): round(
            sum(own[key] or 0 for own in day["attribution"] if own["name"].split("+")[0] in step.split("+")),
            3,
        )
        for step in (steps if day.get("attribution") else ())
        for key in ATTRIBUTED
        if day["attribution_flights"][key]
    }
