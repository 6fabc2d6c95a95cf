"""Rows of a table of arrivals that share a flight_id: copies, rows of one flight, or separate flights.

Exact copies are dropped. Rows that enter or land within 20 minutes of each other are one flight. Where they
disagree the first value holds, and of two runways the one that more of the nearest flights used.
"""

from collections import Counter

import numpy as np
import pandas as pd

_SOONEST_RETURN = pd.Timedelta(minutes=20)
"""No aircraft enters, lands, leaves and enters again as quickly."""
_NEIGHBOURS = 20
_CROSSING = ("entry_time", "entry", "entry_lat", "entry_lon")


def one_row_per_flight(rows: pd.DataFrame) -> tuple[pd.DataFrame, Counter[str], list[str]]:
    """The rows with unique ids, the counts for the account, and notes on what was decided."""
    copies = rows.duplicated(rows.columns.difference(["file", "line"]))
    rows = rows[~copies]
    shared = rows.flight_id.duplicated(keep=False)
    counts = Counter({"repeated rows": int(copies.sum())})
    if not shared.any():
        return rows, counts, []
    single, repeated = rows[~shared], rows[shared].sort_values(["flight_id", "entry_time"], kind="stable")
    flight = _starts_a_flight(repeated).cumsum()
    several = flight.duplicated(keep=False)
    groups = [group.sort_index() for _, group in repeated[several].groupby(flight)]
    merged = [_merged(group, single) for group in groups]
    flights = pd.concat([repeated[~several], *merged]).sort_values(["flight_id", "entry_time"], kind="stable")
    counts["rows merged with another of the same flight"] = len(repeated) - len(flights)
    counts["flights numbered for a repeated id"] = int(flights.flight_id.duplicated().sum())
    flights = flights.assign(flight_id=_numbered(flights.flight_id, set(rows.flight_id)))
    return pd.concat([single, flights]).sort_index(), counts, _notes(groups)


def _starts_a_flight(rows: pd.DataFrame) -> pd.Series:
    """`rows` are by id and entry time. One without an entry time starts a flight only by its landing."""
    before = rows.groupby("flight_id")[["entry_time", "landing_time"]].shift()
    together = (rows.entry_time - before.entry_time < _SOONEST_RETURN) | (
        (rows.landing_time - before.landing_time).abs() < _SOONEST_RETURN
    )
    untimed = rows.entry_time.isna() & (rows.landing_time.isna() | before.landing_time.isna())
    return ~rows.flight_id.duplicated() | ~(together | untimed)


def _merged(group: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """The first value given in each column, except that a disputed runway is settled by the neighbours."""
    given = group.notna() & (group != "")
    row = group.iloc[:1].copy()
    for name in group.columns[given.any() & ~given.iloc[0]]:
        row[name] = group[name][given[name]].iloc[:1].array
    if (placed := given.entry_time & (given.entry | given.entry_lat)).any():
        for name in _CROSSING:
            row[name] = group[name][placed].iloc[:1].array
    if group.runway[given.runway].nunique() > 1:
        nearest = (others.entry_time - row.entry_time.iloc[0]).abs().nsmallest(_NEIGHBOURS).index
        uses = others.runway[nearest].value_counts()
        claims = group[given.runway]
        best = int(np.argmax([uses.get(runway, 0) for runway in claims.runway]))
        for name in ("runway", "track_deg"):
            row[name] = claims[name].iloc[best]
    return row


def _numbered(ids: pd.Series, taken: set[str]) -> list[str]:
    """The second flight under an id becomes ID-2, or the next number that no other flight has."""
    names, last = [], Counter[str]()
    for name, again in zip(ids, ids.duplicated(), strict=True):
        number = last[name] + 1
        while again and f"{name}-{number}" in taken:
            number += 1
        last[name] = number
        names.append(f"{name}-{number}" if again else name)
    return names


def _notes(groups: list[pd.DataFrame]) -> list[str]:
    disputes = [
        (group.flight_id.iloc[0], name)
        for group in groups
        for name in group.columns.difference(["file", "line", "track_deg"])
        if group[name][group[name] != ""].nunique() > 1
    ]
    if not disputes:
        return []
    flights, columns = ({pair[side]: None for pair in disputes} for side in (0, 1))
    return [
        f"Rows of the same flight disagree on {', '.join(columns)} for {len(flights)} of the flights, such "
        f"as {disputes[0][0]}. The first value is used; of two runways, the one that more flights used "
        "at about that time."
    ]
