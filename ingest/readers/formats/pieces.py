"""What the readers share: tables in pieces, each labelled with its file and its place there."""

import csv
import io
from collections.abc import Iterable, Iterator
from itertools import count, islice
from typing import Any

import pandas as pd

from tmasim.scenarios.errors import InputError

Record = dict[str, Any]

NOTE = "tmasim note"
"""The key under which a record may bring a note for the user."""
MOST_COLUMNS = 2000
_PIECE_RECORDS = 50_000
_LONGEST_LINE = 100_000


def labelled(piece: pd.DataFrame, origin: str, unit: str = "row") -> pd.DataFrame:
    """`unit` is what the index counts, for messages such as "row 12"."""
    piece.attrs = {"origin": origin, "unit": unit}
    return piece


def in_pieces(numbered: Iterable[tuple[int, Record]], origin: str, unit: str) -> Iterator[pd.DataFrame]:
    """Tables of records, indexed by their numbers."""
    remaining = iter(numbered)
    while batch := list(islice(remaining, _PIECE_RECORDS)):
        numbers, records = zip(*batch, strict=True)
        if len(set().union(*records)) > MOST_COLUMNS:
            raise InputError(f"{origin}: its records have over {MOST_COLUMNS:,} different fields")
        yield labelled(pd.DataFrame(list(records), index=list(numbers)), origin, unit)


def numbered_fields(origin: str, text: io.TextIOWrapper) -> Iterator[tuple[int, list[str]]]:
    """The fields of each line that is not empty, for formats whose lines differ in their fields.

    A spreadsheet may have changed the commas to semicolons or tabs.
    """
    delimiter = ","
    for number in count(1):
        if not (line := text.readline(_LONGEST_LINE)):
            return
        if len(line) == _LONGEST_LINE:
            raise InputError(f"{origin}, line {number}: is over {_LONGEST_LINE:,} characters long")
        if line.count(delimiter) < 5:
            delimiter = max(",;\t", key=line.count)
        if '"' in line:
            yield number, next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True))
        elif line.strip():
            yield number, line.split(delimiter)
