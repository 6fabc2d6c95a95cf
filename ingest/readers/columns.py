"""Tables under our column names, each with its kind and what is claimed about its units."""

from typing import Literal

import pandas as pd

from tmasim.ingest.readers.column_choice import IDENTITIES, ColumnChoice
from tmasim.ingest.readers.synonyms import SYNONYMS, header_key, matches, unit_in, usual_units
from tmasim.ingest.readers.units import UnitClaim
from tmasim.ingest.readers.values import texts
from tmasim.scenarios.errors import InputError
from tmasim.scenarios.settings.base import suggest
from tmasim.scenarios.settings.source import Source

Kind = Literal["so6", "arrivals", "positions", "metadata", "set aside"]


class Recogniser:
    """Chooses the columns once for each table, so that all its pieces are read alike."""

    def __init__(self, source: Source, boundary_nm: float) -> None:
        self._source, self._boundary_nm = source, boundary_nm
        self._last: tuple[object, ColumnChoice] | None = None
        self.named = _named_columns(source)
        """`source.columns`, with both sides spelt as keys."""

    def recognise(self, piece: pd.DataFrame) -> tuple[Kind | None, pd.DataFrame]:
        """`attrs` gains `headers` (theirs, by our name), `by_values`, `unused`, `undated` and `units`."""
        if {"clock_1", "level_2", "lat_1"} <= set(piece.columns):
            return "so6", piece
        which = (piece.attrs["origin"], tuple(piece.columns))
        if self._last is None or self._last[0] != which:
            self._last = which, ColumnChoice(piece, self.named, self._boundary_nm)
        choice = self._last[1]
        headers = {name: column.header for name, column in choice.columns.items()}
        table = pd.DataFrame({name: piece[header] for name, header in headers.items()}, index=piece.index)
        undated = join_date(table)
        table.attrs = piece.attrs | {
            "headers": headers,
            "by_values": [name for name, column in choice.columns.items() if column.by_values],
            "unused": [*choice.unused(), *piece.attrs.get("nested", ())],
            "undated": undated,
            "units": self._claims(piece, choice),
        }
        if {"ectrl_id", "time_over"} <= set(piece.columns):  # Eurocontrol's R&D archive
            table.attrs["date_order"] = "day-first"
        return _kind(choice), table

    def _claims(self, piece: pd.DataFrame, choice: ColumnChoice) -> dict[str, UnitClaim]:
        """The unit in the header or under it, else that of the settings, else the format's."""
        settings = {"altitude": self._source.altitude_unit, "groundspeed": self._source.speed_unit}
        usual = dict(zip(settings, usual_units(piece.columns), strict=True))
        claims = {}
        for name, column in choice.columns.items():
            below = unit_in(name, piece.attrs.get("unit_row", {}).get(column.header, ""))
            unit = column.unit or below or settings.get(name) or usual.get(name)
            stated = {settings.get(name), *matches(name, tuple(self.named)).values()}
            by_user = unit is not None and unit in stated
            claims[name] = UnitClaim(column.header, unit, by_user, guessed_column=column.by_values)
        return claims


def _named_columns(source: Source) -> dict[str, str]:
    """A unit may follow our name, as in `altitude_m`."""
    for ours in source.columns:
        if not any(matches(name, (header_key(ours),)) for name in SYNONYMS):
            raise InputError(f"--columns: we have no column {ours!r}; {suggest(ours, SYNONYMS)}")
    return {header_key(ours): header_key(theirs) for ours, theirs in source.columns.items()}


def join_date(table: pd.DataFrame) -> list[str]:
    """Put the day from a `date` column before times of day. Gives the columns that had none of their own."""
    undated: list[str] = []
    if "date" not in table:
        return undated
    for name in table.columns.intersection(["time", "entry_time", "landing_time"]):
        clock = texts(table, name)
        bare = clock.str.fullmatch(r"\d\d?:\d\d.{0,16}")
        if bare.any():
            day = texts(table, "date").str.replace(r"[T ]00:00:00$", "", regex=True)
            table[name] = clock.mask(bare, day + " " + clock)
            undated.append(name)
    return undated


def _kind(choice: ColumnChoice) -> Kind | None:
    names = choice.columns.keys()
    if choice.holds_arrivals():
        return "arrivals"
    if choice.holds_positions():
        return "positions"
    if names == {"flight_id", "reason"}:
        return "set aside"
    placed = names & {"lat", "lon", "entry", "entry_lat", "entry_time"}
    if names & {"type", "destination"} and names & IDENTITIES and not (placed or choice.may_hide_positions()):
        return "metadata"
    return None
