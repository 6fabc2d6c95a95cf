"""JSON as tables: records, one record a line, pandas' layouts, and the layouts of flight trackers."""

import io
import json
from collections.abc import Iterator
from typing import Any

import pandas as pd

from tmasim.ingest.readers.formats import flightradar24, opensky_rest, readsb
from tmasim.ingest.readers.formats.json_stream import json_values
from tmasim.ingest.readers.formats.pieces import NOTE, Record, in_pieces
from tmasim.ingest.readers.synonyms import header_key, matches
from tmasim.scenarios.errors import InputError

_NESTED = frozenset((list, dict))
# Each gives None for a value that is not of its layout.
_TRACKER_LAYOUTS = (
    opensky_rest.state_records,
    opensky_rest.path_records,
    readsb.trace_records,
    readsb.snapshot_records,
    flightradar24.playback_records,
    flightradar24.trail_records,
)


def read_json(origin: str, text: io.TextIOWrapper) -> Iterator[pd.DataFrame]:
    records = (record for value in json_values(origin, text) for record in _checked_records(origin, value))
    try:
        for piece in in_pieces(enumerate(records, 1), origin, "record"):
            if NOTE in piece:
                piece.attrs["note"] = piece.pop(NOTE).dropna().iloc[0]
            yield _with_plain_cells(piece)
    except RecursionError:
        raise InputError(f"{origin}: is nested too deeply to be traffic data") from None


def _checked_records(origin: str, value: Any) -> list[Record]:
    try:
        records = _records(value)
        if all(type(record) is dict for record in records):
            return records
    except (LookupError, TypeError, AttributeError, ValueError):
        pass
    raise InputError(
        f"{origin}: is of an unknown kind: it is JSON, but not records, nor a layout of OpenSky, readsb or "
        f"Flightradar24. It holds {json.dumps(value)[:120]}"
    )


def _records(value: Record) -> list[Record]:
    if _NESTED.isdisjoint(map(type, value.values())) and "states" not in value:
        return [value]
    for layout in _TRACKER_LAYOUTS:
        if (records := layout(value)) is not None:
            return records
    if isinstance(value.get("columns"), list) and "data" in value:
        return [dict(zip(value["columns"], row, strict=False)) for row in value["data"]]
    parts = list(value.values())
    tables = [part for part in parts if isinstance(part, list) and part and isinstance(part[0], dict)]
    placed = [part for part in tables if matches("lat", tuple(map(header_key, part[0])))]
    if len(placed) == 1 and len(parts) >= 5:  # one flight's details, with its positions among them
        details = {key: part for key, part in value.items() if type(part) not in _NESTED}
        return [details | point for point in placed[0]]
    if len(tables) == 1 and len(parts) < 5:  # {"arrivals": [...]}
        return tables[0]
    if all(isinstance(part, list | dict) and len(part) == len(parts[0]) for part in parts):
        by_row = all(str(key).isdigit() for key in value)
        return parts if by_row else pd.DataFrame(value).to_dict("records")
    return [value]


def _with_plain_cells(piece: pd.DataFrame) -> pd.DataFrame:
    """A list or an object in a cell becomes its text."""
    for name in piece.select_dtypes(object):
        cells = piece[name].to_numpy()
        if not _NESTED.isdisjoint(map(type, cells)):
            piece[name] = [json.dumps(cell) if type(cell) in _NESTED else cell for cell in cells]
    return piece
