"""Which column of a table is which of ours: as the user says, else by its header, else by its values."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from tmasim.ingest.readers.column_values import ColumnSample, first_that
from tmasim.ingest.readers.synonyms import ANY_IDS, SYNONYMS, matches, unit_in

IDENTITIES = ("flight_id", "icao24", "callsign")

_ASMA_RADIUS_NM = 40
_RING = re.compile(r"c(\d+)_(?:cross_)?time(?:_utc)?")
_ALTITUDE_WORD = re.compile("alt|height|hgt|h(?:ö|oe)he|hoogte|h[öø]jd|elev|level|^[hz](?:_|$)")
_NOT_THE_ALTITUDE = re.compile(
    "rate|vert|sel|mcp|fms|nav|target|clear|assign|request|cruise|altern|altimeter|accur|diff|change|qual"
    "|agl|radio|runway|airport|field|ground|terrain|fuel|signal|noise|dist|mass|weight|squawk|speed|sec|time"
)
_A_ROUTE = re.compile("(?:^|_)(?:sid|star)(?:_|$)|route|proc|colou?r")
_GEOMETRIC = re.compile("geo|gps|gnss|wgs")


@dataclass(frozen=True)
class ChosenColumn:
    header: str
    unit: str | None = None
    """The unit that its header names."""
    by_values: bool = False
    """Whether it was recognised by its values, under a header that we do not know."""


class ColumnChoice:
    """`columns` has our name -> the column chosen, for one table."""

    def __init__(self, piece: pd.DataFrame, named: Mapping[str, str], boundary_nm: float) -> None:
        """`named` is `source.columns`. Of several rings of crossings, the one at `boundary_nm` is taken."""
        self.columns: dict[str, ChosenColumn] = {}
        self._has_no_header = bool(piece.attrs.get("no_header"))
        self._samples = {header: ColumnSample(piece[header]) for header in piece.columns}
        named = {ours: theirs for ours, theirs in named.items() if theirs in piece}
        self._free = tuple(header for header in piece.columns if header not in named.values())
        rings = _ring_synonyms(self._free, boundary_nm)
        for name in SYNONYMS:
            for ours, unit in matches(name, tuple(named)).items():
                self.columns.setdefault(name, ChosenColumn(named[ours], unit or unit_in(name, named[ours])))
        self.named = set(self.columns)
        for name, synonyms in SYNONYMS.items():
            self._by_header(name, synonyms + rings.get(name, ""))
        self._drop_what_is_of_another_kind()
        self._choose_type()
        self._choose_identity()
        if self.holds_positions() and "altitude" not in self.columns:
            self._choose_altitude()

    def holds_positions(self) -> bool:
        names = self.columns.keys()
        return "time" in names and ({"lat", "lon"} <= names or "position" in names)

    def holds_arrivals(self) -> bool:
        names = self.columns.keys()
        return "entry_time" in names and ("entry" in names or {"entry_lat", "entry_lon"} <= names)

    def may_hide_positions(self) -> bool:
        """Whether two unknown columns hold degrees, in a table that is no list of flights or aircraft."""
        degrees = [header for header in self.unused() if self._samples[header].holds_degrees(360)]
        ids = [self._samples[self.columns[name].header] for name in IDENTITIES if name in self.columns]
        return len(degrees) > 1 and (self._has_no_header or all(sample.repeats() for sample in ids))

    def unused(self) -> list[str]:
        taken = {column.header for column in self.columns.values()}
        return [header for header in self._free if header not in taken]

    def _by_header(self, name: str, synonyms: str) -> None:
        """The best header, unless its column is empty and another's is not."""
        if name not in self.columns and (found := matches(name, self._free, synonyms)):
            headers = list(found)
            filled = len(headers) > 1 and first_that(lambda sample: sample.cells, headers, self._samples)
            self.columns[name] = ChosenColumn(header := filled or headers[0], found[header])

    def _by_values(self, name: str, header: str | None) -> None:
        if header:
            self.columns[name] = ChosenColumn(header, unit_in(name, header), by_values=True)

    def _sample(self, name: str) -> ColumnSample | None:
        """None where there is nothing to doubt: no such column, or one that the user named."""
        return self._samples[self.columns[name].header] if name in self.columns.keys() - self.named else None

    def _drop_what_is_of_another_kind(self) -> None:
        if (addresses := self._sample("icao24")) and not addresses.may_hold_addresses():
            del self.columns["icao24"]
        if "phase" in self.named:
            return
        if self.holds_positions() and not self.holds_arrivals():
            self.columns.pop("phase", None)
        elif "phase" not in self.columns:
            self._by_values("phase", first_that(ColumnSample.holds_phases, self.unused(), self._samples))

    def _choose_type(self) -> None:
        """A column `type` may hold anything, and `aircraft_type` a name such as Boeing 777."""
        types = self._sample("type")
        if "type" in self.named or (types and (not types.cells or types.holds_known_types())):
            return
        if better := first_that(ColumnSample.holds_known_types, self.unused(), self._samples):
            self._by_values("type", better)
        elif self.holds_arrivals():  # where a type may also be the name of one of the user's own profiles
            return
        elif types and self.columns["type"].header == "type" and not types.may_hold_types():
            del self.columns["type"]

    def _choose_identity(self) -> None:
        """An id that differs in every row names the flights of a list, but not those of positions."""
        ids = [header for header in matches("flight_id", self._free, ANY_IDS) if header in self.unused()]
        if self.holds_positions():
            ids = [header for header in ids if self._samples[header].repeats()]
        if "flight_id" not in self.columns and "uid" in ids:
            self.columns["flight_id"] = ChosenColumn("uid")
        known = [self._samples[self.columns[name].header] for name in IDENTITIES if name in self.columns]
        # Beside a known id, a label must vary about as much. Names of routes look like callsigns, but do not.
        least = min((len(set(sample.cells)) for sample in known), default=0) / 2
        for name, test in (
            ("icao24", ColumnSample.holds_addresses),
            ("callsign", ColumnSample.holds_callsigns),
        ):
            if name not in self.columns:
                free = [header for header in self.unused() if not _A_ROUTE.search(header)]
                varied = [header for header in free if len(set(self._samples[header].cells)) >= least]
                self._by_values(name, first_that(test, varied, self._samples))
        if not self.columns.keys() & IDENTITIES:
            self._by_values("flight_id", next(iter(ids), None))

    def _choose_altitude(self) -> None:
        """A column of numbers with a word for height in its header, or else any with the range of one."""
        possible = [header for header in self.unused() if not _NOT_THE_ALTITUDE.search(header)]
        possible.sort(key=lambda header: bool(_GEOMETRIC.search(header)))
        worded = list(filter(_ALTITUDE_WORD.search, possible))
        self._by_values(
            "altitude",
            first_that(lambda sample: len(set(sample.numbers)) > 2, worded, self._samples)
            or first_that(ColumnSample.may_hold_altitudes, possible, self._samples),
        )


def _ring_synonyms(headers: tuple[str, ...], boundary_nm: float) -> dict[str, str]:
    """Eurocontrol's airport tables give where a flight crossed rings of 40 NM, 100 NM and others."""
    radii_nm = [int(found[1]) for header in headers if (found := _RING.fullmatch(header))]
    radius_nm = next((radius for radius in radii_nm if abs(radius - boundary_nm) < 3), _ASMA_RADIUS_NM)
    return {
        f"entry_{part}": f" c{radius_nm}_{part} c{radius_nm}_cross_{part}" for part in ("time", "lat", "lon")
    }
