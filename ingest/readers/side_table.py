"""A table beside the traffic, such as a wind, under our column names.

As for the traffic, a column is chosen by its header, or else by its values.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import pandas as pd

from tmasim.ingest.readers.column_advice import listed, without_index
from tmasim.ingest.readers.column_values import ColumnSample
from tmasim.ingest.readers.synonyms import matches, unit_in
from tmasim.ingest.readers.units import UnitClaim
from tmasim.ingest.readers.values import fault, numbers, refuse
from tmasim.scenarios.errors import InputError
from tmasim.scenarios.settings.base import Model, suggest, validated

Test = Callable[[str, ColumnSample], object]
"""Whether a column with an unknown header is one of ours."""


def with_our_names(
    table: pd.DataFrame, synonyms: Mapping[str, str], tests: Mapping[str, Test] | None = None
) -> pd.DataFrame:
    """`synonyms` has the headers for each of our names, best first. A test counts if one column passes it.

    `attrs` gains `headers` and `units`, both by our name, `by_values` and `unused`.
    """
    headers: dict[str, str] = {}
    units: dict[str, UnitClaim] = {}

    def free() -> tuple[str, ...]:
        return tuple(header for header in table.columns if header not in headers.values())

    for name, known in synonyms.items():
        if found := matches(name, free(), known):
            headers[name] = min(found, key=lambda header: not ColumnSample(table[header]).cells)
            units[name] = UnitClaim(headers[name], found[headers[name]])
    by_values = []
    for name, test in (tests or {}).items():
        passed = [one for one in free() if name not in headers and test(one, ColumnSample(table[one]))]
        if len(passed) == 1:
            headers[name], units[name] = passed[0], UnitClaim(passed[0], unit_in(name, passed[0]))
            by_values.append(name)
    ours = pd.DataFrame({name: table[header] for name, header in headers.items()}, index=table.index)
    about = {"headers": headers, "units": units, "by_values": by_values, "unused": without_index(free())}
    ours.attrs = table.attrs | about
    return ours


def by_values(test: Callable[[ColumnSample], object]) -> Test:
    return lambda _, sample: test(sample)


def by_unit(name: str) -> Test:
    """Numbers, under a header that ends in a unit which our column `name` can have."""
    return lambda header, sample: unit_in(name, header) and len(sample.numbers)


def lacking(table: pd.DataFrame, header: str) -> InputError:
    """For a table without the column that this header would name."""
    origin, unused = table.attrs["origin"], table.attrs["unused"]
    if table.attrs.get("no_header"):
        return InputError(f"{origin}: has no header; add a first line that names the columns")
    advice = suggest(header, unused) if unused else f"it has {listed(table.attrs['headers'].values())}"
    return InputError(f"{origin}: has no column {header!r}; {advice}")


def measures(table: pd.DataFrame, name: str, factors: Mapping[str, float], header: str) -> pd.Series:
    """A column in our unit, which `header` names. One that names no unit is refused."""
    unit = table.attrs["units"].get(name, UnitClaim()).unit
    if name in table and unit is None:
        raise InputError(
            f"{table.attrs['origin']}: has no column {header!r}; if {table.attrs['headers'][name]!r} is "
            f"that, add its unit to its header: {', '.join(factors)}"
        )
    return numbers(table, name) * factors.get(unit, 1)


def refuse_empty(table: pd.DataFrame, *names: str) -> None:
    for name in table.columns.intersection(names):
        refuse(table, name, numbers(table, name).isna(), "is empty")


def as_models(model: type[Model], table: pd.DataFrame, columns: Mapping[str, pd.Series]) -> Sequence[Model]:
    """One for each row, from the columns by field. A fault names its line."""
    rows = []
    for line, cells in zip(table.index, pd.DataFrame(columns).to_dict("records"), strict=True):
        place = str(fault(table, line, "")).removesuffix(": ")
        rows.append(validated(model, {name: cell for name, cell in cells.items() if pd.notna(cell)}, place))
    return rows


def column_notes(table: pd.DataFrame) -> Iterator[str]:
    """On the columns that were not used, and those that were recognised by their values."""
    name, headers = Path(table.attrs["origin"]).name, table.attrs["headers"]
    if unused := table.attrs["unused"]:
        yield f"These columns of {name} are not used: {listed(unused)}."
    if guessed := [f"{headers[ours]} as the {ours.replace('_', ' ')}" for ours in table.attrs["by_values"]]:
        yield f"These columns of {name} are recognised by their values: {listed(guessed)}."
