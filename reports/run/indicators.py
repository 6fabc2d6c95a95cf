"""Every KPI in a table, and where the difference in time comes from."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from reports.page import MISSING, Block, Cell, Table, number
from reports.run.subject import Subject
from reports.run.summary import change
from sim.kpis import MEASURES

_SAME_WITHOUT_REPLAY = ("time_s",)


def blocks(subject: Subject) -> list[Block]:
    summary = subject.kpis.summary
    aid = "Means per flight, but for the sequencing figures and the counts. Less is better where a change is coloured."
    tables: list[Block] = [Table("All runway directions", _overall(subject), aid, sortable=False)]
    if len(summary["by_runway"]) > 1:
        aid = "Each direction's flights on their own."
        tables.append(Table("By runway direction", _by_runway(subject), aid, sortable=False))
    return [*tables, *(_time_account(summary) if subject.compares else [])]


def value_cell(key: str, value: float | None, real: float | None = None) -> Cell:
    """Coloured by how it stands against `real`."""
    if value is None:
        return Cell(MISSING)
    return Cell(MEASURES[key].show(value), value, "neutral" if real is None else change(key, real, value)[1])


def _keys(subject: Subject) -> list[str]:
    figures = [subject.kpis.summary[shown.key] for shown in subject.sides]
    return [
        key
        for key in MEASURES
        if any(side.get(key) is not None for side in figures)
        and (subject.run or key not in _SAME_WITHOUT_REPLAY)
        and (key not in ("ground_delay_s", "instructions") or figures[-1][key])
    ]


def _overall(subject: Subject) -> pd.DataFrame:
    summary = subject.kpis.summary
    rows = []
    for key in _keys(subject):
        row: dict[str, Any] = {"Indicator": MEASURES[key].label}
        row |= {shown.name: value_cell(key, summary[shown.key].get(key)) for shown in subject.sides}
        if subject.compares:
            row["Change"] = _change_cell(key, summary["real"].get(key), summary["replayed"].get(key))
        rows.append(row | {"Flights": summary["flights"].get(key)})
    return pd.DataFrame(rows)


def _change_cell(key: str, real: float | None, replayed: float | None) -> Cell:
    if real is None or replayed is None:
        return Cell(MISSING)
    text, tone = change(key, real, replayed)
    return Cell(text if tone == "neutral" else f"{text} {tone}", replayed - real, tone)


def _by_runway(subject: Subject) -> pd.DataFrame:
    keys = [key for key in _keys(subject) if key not in ("changed_edges", "instructions")]
    columns: dict[str, list[Any]] = {"Indicator": ["Flights", *(MEASURES[key].label for key in keys)]}
    for runway, figures in subject.kpis.summary["by_runway"].items():
        count = figures["flights"]["time_s"]
        for shown in subject.sides:
            against = figures["real"] if shown.key == "replayed" else {}
            cells = [value_cell(key, figures[shown.key].get(key), against.get(key)) for key in keys]
            columns[f"{runway} {shown.key}"] = [Cell(number(count), count), *cells]
    return pd.DataFrame(columns)


def _time_account(summary: Mapping[str, Any]) -> list[Block]:
    real, replayed = summary["real"], summary["replayed"]
    lead_in_s = replayed["lead_in_s"] or 0
    steps_s = {
        "From the entry point onwards": replayed["tma_time_s"] - lead_in_s,
        "Between the boundary and the entry point": lead_in_s,
        "Absorbed before entry: slowing, holding, ground delay": replayed["absorbed_s"],
        "Gained before entry by arriving early": -replayed["gained_s"],
        "Replayed in all": replayed["time_s"],
        "Real": real["time_s"],
        "Difference": replayed["time_s"] - real["time_s"],
    }
    rows = pd.DataFrame({"Part": list(steps_s), "Seconds per flight": list(steps_s.values())})
    aid = (
        "The replay is charged for all that happens after the moment the flight really crossed the boundary."
    )
    table = Table("How the replayed time adds up", rows, aid, {"Seconds per flight": 0}, sortable=False)
    if replayed["snap_nm"] is None:
        return [table]
    effect = "adds {} NM to" if replayed["snap_nm"] >= 0 else "takes {} NM off"
    snapping = (
        f"Snapping to the grid: replayed flights cross the boundary {number(replayed['entry_moved_nm'], 1)} NM from "
        "where they really did, on average. With the fixed final approach, that alone "
        f"{effect.format(number(abs(replayed['snap_nm']), 1))} the straight distance to the final point, before "
        "any routing. This is part of the differences above, and no merit or fault of the planner."
    )
    return [table, snapping]
