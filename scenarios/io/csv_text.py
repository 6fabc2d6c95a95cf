"""CSV files that are safe to open in a spreadsheet, and that read back exactly."""

from collections.abc import Collection, Hashable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

# A leading apostrophe makes a spreadsheet show the cell as text. Cells that already start with
# apostrophes before such a character get one more, so that removing one is always right.
_FORMULA = r"^'*[=+\-@\t\r]"
_GUARDED_FORMULA = r"^'('*[=+\-@\t\r])"
_ROWS_AT_ONCE = 4_000
"""As text, a table takes many times its own memory."""


def write_csv(table: pd.DataFrame, path: Path, append: bool = False) -> None:
    """UTF-8, with times in ISO 8601 and no cell that a spreadsheet would run as a formula."""
    # No `.dt` or `.str` here: each ties its column into a cycle, which outlives the table.
    units = {
        name: "us" if pd.DatetimeIndex(column).microsecond.any() else "s"
        for name, column in table.items()
        if isinstance(column.dtype, pd.DatetimeTZDtype)
    }
    with path.open("a" if append else "w", encoding="utf-8", newline="") as file:
        for first in range(0, len(table) or 1, _ROWS_AT_ONCE):
            text = _as_written(table.iloc[first : first + _ROWS_AT_ONCE], units)
            text.to_csv(file, header=not (append or first), index=False, lineterminator="\n")


def _as_written(table: pd.DataFrame, time_units: Mapping[Hashable, str]) -> pd.DataFrame:
    written = table.copy()
    for name, column in table.items():
        if name in time_units:
            times = pd.DatetimeIndex(column).tz_convert(None).to_numpy(f"datetime64[{time_units[name]}]")
            written[name] = np.where(column.isna(), "", np.datetime_as_string(times, timezone="UTC"))
        elif not pd.api.types.is_numeric_dtype(column):
            text = pa.array(column.astype("string[pyarrow]"))
            written[name] = pd.arrays.ArrowStringArray(pc.replace_substring_regex(text, _FORMULA, r"'\0"))
    return written


def unguard(column: pd.Series) -> pd.Series:
    """Text as it was before `write_csv`."""
    return column.str.replace(_GUARDED_FORMULA, r"\1", regex=True)


def read_csv(path: Path, text: Collection[str] = (), times: Collection[str] = ()) -> pd.DataFrame:
    """A file from `write_csv`. Columns in `text` stay strings, also "NA" or "400e12"; empty is ""."""
    converters = dict.fromkeys([*text, *times], str)
    table = pd.read_csv(path, converters=converters, encoding="utf-8-sig", float_precision="round_trip")
    for name in table.columns.intersection(list(text)):
        table[name] = unguard(table[name].astype(str))
    for name in table.columns.intersection(list(times)):
        table[name] = pd.to_datetime(table[name], utc=True, format="ISO8601")
    return table
