"""A table beside the traffic, such as a wind, under our column names."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

from tmasim.ingest.readers.column_advice import listed, without_index
from tmasim.ingest.readers.synonyms import matches
from tmasim.ingest.readers.tables import read_table


def read_side_table(path: Path, synonyms: Mapping[str, str], encoding: str | None = None) -> pd.DataFrame:
    """`synonyms` has the headers for each of our names, best first. Other columns keep their headers.

    `attrs` gains `headers` and `units`, both by our name, and `unused`.
    """
    table = read_table(path, encoding)
    headers: dict[str, str] = {}
    units: dict[str, str | None] = {}
    for name, known in synonyms.items():
        free = tuple(header for header in table.columns if header not in headers.values())
        if found := matches(name, free, known):
            headers[name] = min(found, key=lambda header: (table[header] == "").all())
            units[name] = found[headers[name]]
    unused = without_index(header for header in table.columns if header not in headers.values())
    renamed = table[[*headers.values(), *(header for header in unused if header not in headers)]]
    renamed = renamed.rename(columns={header: name for name, header in headers.items()})
    renamed.attrs = table.attrs | {"headers": headers, "units": units, "unused": unused}
    return renamed


def column_notes(table: pd.DataFrame) -> Iterator[str]:
    """On the columns that were not used, and those that were recognised by their values."""
    name, headers = Path(table.attrs["origin"]).name, table.attrs["headers"]
    if unused := without_index(table.attrs["unused"]):
        yield f"These columns of {name} are not used: {listed(unused)}."
    if guessed := [f"{headers[ours]} as the {ours}" for ours in table.attrs.get("by_values", ())]:
        yield f"These columns of {name} are recognised by their values: {listed(guessed)}."
