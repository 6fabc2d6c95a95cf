"""What a column holds, judged from a sample of its values."""

import re
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from tmasim.ingest.readers.synonyms import ARRIVING, DEPARTING
from tmasim.ingest.readers.values import GROUND_WORDS, MISSING
from tmasim.scenarios.model.aircraft import aircraft

_SAMPLE_CELLS = 2000
_DESIGNATOR = re.compile(r"(?i)(?=.*\d)[A-Z][A-Z0-9]{1,3}|ZZZZ")
_ADDRESS = re.compile(r"(?i)(?:0x|~)?[0-9a-f]{6}")
_CALLSIGN = re.compile(r"[A-Z]{3}\d[A-Z0-9]{0,4}")
_SQUAWK = re.compile(r"[0-7]{1,4}(?:\.0)?")
_DATE_AND_TIME = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}[ T]\d\d?:\d\d.*|1\d{9}(?:\d{3})?(?:\.\d+)?")
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{2,4}")
_CLOCK = re.compile(r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?Z?")
_RUNWAY = re.compile(r"(?i)(?:RWY? ?)?[0-3]?\d[LCR]?")


class ColumnSample:
    """Cells from all along a column, without the empty ones."""

    def __init__(self, column: pd.Series) -> None:
        self._column = column

    @cached_property
    def cells(self) -> list[str]:
        step = len(self._column) // _SAMPLE_CELLS + 1
        cells = (str(cell).strip() for cell in self._column.iloc[::step].tolist())
        return [cell for cell in cells if cell.lower() not in MISSING]

    @cached_property
    def numbers(self) -> np.ndarray:
        """Empty unless nearly all cells are numbers."""
        plain = [cell.replace(",", ".") for cell in self.cells if cell.lower() not in GROUND_WORDS]
        values = np.asarray(pd.to_numeric(plain, errors="coerce"), dtype=float)
        finite = values[np.isfinite(values)]
        return finite if len(finite) >= 0.9 * len(values) else finite[:0]

    def holds_known_types(self) -> bool:
        return self._share(lambda cell: aircraft(cell) is not None) > 0.5

    def may_hold_types(self) -> bool:
        """False for a column of other things that are called a type, such as `adsb_icao` or `Point`."""
        return not self.cells or self._share(lambda cell: aircraft(cell) or _DESIGNATOR.fullmatch(cell)) > 0

    def may_hold_addresses(self) -> bool:
        """False for a column `icao` that holds the codes of airports, airlines or types."""
        return self._share(lambda cell: re.fullmatch(r"[A-Z][A-Z0-9]{2,3}", cell)) < 0.9

    def holds_addresses(self) -> bool:
        return self._share(_ADDRESS.fullmatch) > 0.9 and not len(self.numbers)

    def holds_callsigns(self) -> bool:
        return self._share(_CALLSIGN.fullmatch) > 0.6

    def holds_names(self) -> bool:
        return (
            not (len(self.numbers) or self.holds_times() or self.holds_clocks()) and len(set(self.cells)) > 1
        )

    def holds_times(self) -> bool:
        return self._share(_DATE_AND_TIME.fullmatch) > 0.9

    def holds_dates(self) -> bool:
        return self._share(_DATE.fullmatch) > 0.9

    def holds_clocks(self) -> bool:
        return self._share(_CLOCK.fullmatch) > 0.9

    def holds_phases(self) -> bool:
        """Words for arriving and departing. A and D alone might be wake classes, so both must be there."""
        words = {cell.upper() for cell in self.cells}
        spelt_out = {word for word in (*ARRIVING, *DEPARTING) if len(word) > 2} - {"TRUE", "FALSE"}
        return words == {"A", "D"} or self._share(lambda cell: cell.upper() in spelt_out) > 0.9

    def holds_runways(self) -> bool:
        """A number alone might be a stand or an hour, so some must have a side."""
        return self._share(_RUNWAY.fullmatch) > 0.9 and not len(self.numbers)

    def holds_degrees(self, most: float) -> bool:
        values = self.numbers
        return bool(len(values) and np.abs(values).max() <= most and (values % 1 != 0).mean() > 0.5)

    def may_hold_altitudes(self) -> bool:
        """Many different values, over a range that only feet or metres have."""
        values = self.numbers
        if len(set(values)) < 10 or self._share(_SQUAWK.fullmatch) == 1 or (np.diff(values) > 0).mean() > 0.9:
            return False
        low, high = np.quantile(values, [0.02, 0.98])
        return bool(-1000 < low < high / 2 and 1200 < high < 60_000 and np.median(values) > 300)

    def may_hold_flight_levels(self) -> bool:
        """Whole numbers that mostly fall from row to row, over the range of a descent."""
        values = self.numbers
        if len(set(values)) < 10 or (values % 1).any() or (np.diff(values) < 0).mean() < 0.5:
            return False
        return bool(0 <= values.min() < values.max() / 3 and values.max() < 600)

    def repeats(self) -> bool:
        """Whether rows share their values, as the rows of one flight share its id."""
        first = self._column.iloc[: 100 * _SAMPLE_CELLS]
        return bool(self.cells) and 2 * first.nunique() < len(first)

    def _share(self, test: Callable[[str], object]) -> float:
        verdicts = {cell: bool(test(cell)) for cell in set(self.cells)}
        return sum(verdicts[cell] for cell in self.cells) / max(len(self.cells), 1)


def first_that(
    test: Callable[[ColumnSample], object], headers: Sequence[str], samples: dict[str, ColumnSample]
) -> str | None:
    return next((header for header in headers if test(samples[header])), None)
