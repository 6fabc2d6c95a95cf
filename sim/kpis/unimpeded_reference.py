"""Unimpeded times as summary.json keeps them, and as `kpis.reference` lends them to another run."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from tmasim.ingest.readers.eurocontrol_unimpeded import eurocontrol_unimpeded_s
from tmasim.scenarios.errors import InputError
from tmasim.scenarios.io.text import read_json
from tmasim.scenarios.model.airspace import Airspace
from tmasim.scenarios.settings.source import Source

_SAME_ENTRY_NM, _SAME_RANGE_NM = 15, 3


class Unimpeded(NamedTuple):
    entry: str
    runway: str
    """The landing direction."""
    threshold: str
    """Empty where the time is for any threshold of that direction."""
    time_s: float
    basis: str
    """`official`, `small sample`, `calibration`, or `eurocontrol` for a time from its table."""


def as_rows(times: Sequence[Unimpeded], airspace: Airspace) -> list[dict[str, Any]]:
    """For summary.json."""
    return [
        one._asdict()
        | {"time_s": round(float(one.time_s), 1)}
        | airspace.entries[one.entry].model_dump(include={"lat", "lon"})
        for one in times
    ]


def read_reference(
    path: Path, side: str, airspace: Airspace, measured_to: str, source: Source
) -> list[Unimpeded]:
    """One side's unimpeded times from another run's summary, or those of Eurocontrol's table for both."""
    if path.is_dir():
        raise InputError(f"kpis.reference: {path} is a folder; give the summary.json in it")
    if path.suffix.lower() == ".json":
        return _of_another_run(path, side, airspace, measured_to)
    times_s = eurocontrol_unimpeded_s(path, airspace, source.encoding)
    if measured_to == "final point":
        raise InputError(
            f"{path}: Eurocontrol's times run to the landing, but on these routes tracks are measured to "
            "the final point; use RNAV routes, or a run's summary.json"
        )
    return [
        Unimpeded(entry, runway, "", time_s, "eurocontrol")
        if runway in airspace.runways
        else Unimpeded(entry, airspace.direction_of(runway) or "", runway, time_s, "eurocontrol")
        for (entry, runway), time_s in times_s.items()
    ]


def _of_another_run(path: Path, side: str, airspace: Airspace, measured_to: str) -> list[Unimpeded]:
    """Entries are matched by place, since names may differ."""
    summary = read_json(path)
    try:
        kpis = summary["kpis"]
        rows = pd.DataFrame(kpis["unimpeded"][side], columns=[*Unimpeded._fields[1:], "lat", "lon"])
        rows = rows.astype({"runway": str, "lat": float, "lon": float, "time_s": float})
        rows = rows.assign(
            threshold=rows["threshold"].where(rows["threshold"].notna(), ""),
            basis=rows["basis"].where(rows["basis"].notna(), "small sample"),
        ).dropna()
        theirs = summary["airport"], kpis["measured_to"]
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{path}: it has no unimpeded times under kpis; kpis.reference needs the summary.json of a run "
            "that this version of tmasim made"
        ) from None
    if theirs != (airspace.airport, measured_to):
        raise InputError(
            f"{path}: that run is at {theirs[0]} and measured to the {theirs[1]}, but this one is at "
            f"{airspace.airport} and measured to the {measured_to}"
        )
    east_nm, north_nm = airspace.to_nm(rows["lat"], rows["lon"])
    places_nm = pd.Series(east_nm + 1j * north_nm, rows.index)
    times: list[Unimpeded] = []
    for name, entry in airspace.entries.items():
        place_nm = complex(*airspace.to_nm(entry.lat, entry.lon))
        away_nm = (places_nm - place_nm).abs()
        same = (away_nm <= min(away_nm.min(), _SAME_ENTRY_NM)) & (
            (places_nm.abs() - abs(place_nm)).abs() <= _SAME_RANGE_NM
        )
        times += [Unimpeded(name, *row[:4]) for row in rows[same].itertuples(index=False)]
    return times
