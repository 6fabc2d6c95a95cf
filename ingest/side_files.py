"""Aircraft types and destinations from a list of flights or an aircraft database."""

from collections.abc import Sequence

import pandas as pd

from scenarios.aircraft import aircraft

_KEYS = ("flight_id", "icao24", "callsign")
_TYPES_SHOWN = 8


def destinations(side: Sequence[pd.DataFrame]) -> dict[str, str]:
    """By flight_id."""
    rows = [table[(table.flight_id != "") & (table.destination != "")] for table in side]
    return {
        name: code for table in rows for name, code in zip(table.flight_id, table.destination, strict=True)
    }


def filled_types(flights: pd.DataFrame, side: Sequence[pd.DataFrame]) -> pd.Series:
    """Each flight's own type, else the one listed for its flight_id, its address or its callsign."""
    types = flights.type.astype(object)
    for key in _KEYS if side else ():
        wanted = set(flights[key]) - {""}
        listed = pd.concat([table[table[key].isin(wanted) & (table.type != "")] for table in side])
        listed = listed.drop_duplicates([key, "type"]).drop_duplicates(
            key, keep=False
        )  # none if they disagree
        found = dict(zip(listed[key], listed.type, strict=True))
        types = types.where(types != "", [found.get(value, "") for value in flights[key]])
    return types


def type_notes(arrivals: pd.DataFrame, default_type: str) -> list[str]:
    types = arrivals.type[arrivals.profile == ""]
    missing = int((types == "").sum())
    unknown = types[[bool(name) and aircraft(name) is None for name in types]].value_counts().sort_index()
    listed = ", ".join(unknown.index[:_TYPES_SHOWN]) + ", ..." * (len(unknown) > _TYPES_SHOWN)
    stand_in = f"{default_type} stands in (source.default_type)."
    notes = []
    if missing:
        notes.append(f"No aircraft type is given for {missing} of {len(arrivals)} flights; {stand_in}")
    if len(unknown):
        notes.append(
            f"The type of {unknown.sum()} of {len(arrivals)} flights is not known ({listed}); {stand_in}"
        )
    return notes
