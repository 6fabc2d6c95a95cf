"""Any file as tables with normalised headers."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from tmasim.ingest.readers.files import members
from tmasim.ingest.readers.formats.detection import is_legacy_text, is_program_log, read_member
from tmasim.ingest.readers.synonyms import header_key, unit_suffix
from tmasim.ingest.readers.values import fault, numbers, refuse, texts, times
from tmasim.scenarios.errors import InputError
from tmasim.scenarios.io.csv_text import unguard
from tmasim.scenarios.settings.base import suggest
from tmasim.scenarios.settings.source import Source

__all__ = ["fault", "header_key", "numbers", "read_pieces", "read_table", "refuse", "require", "times"]


def read_table(path: Path | str, encoding: str | None = None) -> pd.DataFrame:
    """A small table as trimmed strings, indexed by line number, without its empty rows.

    A unit in a row under the header is added to the column's name.
    """
    pieces = list(read_pieces(Path(path), Source(encoding=encoding)))
    if len({piece.attrs["origin"] for piece in pieces}) != 1:
        raise InputError(f"{path}: must hold exactly one table")
    table = as_text(pieces)
    units = table.attrs.get("unit_row", {})
    return table.rename(columns={name: name + unit_suffix(name, unit) for name, unit in units.items()})


def as_text(pieces: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The pieces of one table joined, as plain strings, without empty rows."""
    whole = pd.concat(pieces)
    table = pd.DataFrame(
        {name: unguard(texts(whole, name)).astype(object) for name in whole}, index=whole.index
    )
    table = table[(table != "").any(axis=1)]
    table.attrs = pieces[0].attrs
    return table


def require(table: pd.DataFrame, *names: str) -> None:
    """Raise unless the table has these columns."""
    for name in names:
        if name not in table and table.attrs.get("no_header"):
            raise InputError(
                f"{table.attrs['origin']}: has no header; add a first line that names the columns"
            )
        if name not in table:
            raise InputError(
                f"{table.attrs['origin']}: has no column {name!r}; {suggest(name, table.columns)}"
            )


def read_pieces(path: Path, source: Source) -> Iterator[pd.DataFrame]:
    """Every table in a file, in pieces of bounded size. Columns keep any types that the format has."""
    for member in members(path, source.max_unpacked_mb):
        if member.name != str(path) and is_program_log(member):
            continue
        legacy = is_legacy_text(member)
        for piece in read_member(member, source.encoding):
            piece.attrs["legacy_text"] = legacy
            yield with_keys(piece)


def with_keys(table: pd.DataFrame) -> pd.DataFrame:
    """The table under normalised headers, without columns that have none."""
    keys = pd.Index([header_key(header) for header in table.columns], dtype=object)
    for key in keys[keys.duplicated() & (keys != "")].unique():
        same = table.loc[:, keys == key].to_numpy(dtype=str)
        if (same != same[:, :1]).any():
            raise InputError(f"{table.attrs['origin']}: has two columns named {key!r}; rename one")
    table = table.set_axis(keys, axis=1).loc[:, (keys != "") & ~keys.duplicated()]
    if units := table.attrs.get("unit_row"):
        table.attrs["unit_row"] = {header_key(name): header_key(unit) for name, unit in units.items()}
    return table
