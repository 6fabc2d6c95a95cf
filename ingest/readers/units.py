"""The units that a table may have, and what a table claims about its own."""

from dataclasses import dataclass
from math import degrees

from scipy.constants import mile

from tmasim.scenarios.model.units import M_PER_FT, M_PER_NM, M_S_PER_KT

FEET = {"ft": 1.0, "m": 1 / M_PER_FT, "FL": 100.0, "km": 1000 / M_PER_FT}
KNOTS = {"kt": 1.0, "m/s": 1 / M_S_PER_KT, "km/h": 1000 / M_PER_NM, "mph": mile / M_PER_NM}
MILES = {"NM": 1.0, "km": 1000 / M_PER_NM}
KG_S = {"kg/s": 1.0, "kg/min": 1 / 60, "kg/h": 1 / 3600}
HPA = {"hPa": 1.0, "Pa": 0.01}
DEGREES = {"rad": degrees(1)}


@dataclass(frozen=True)
class UnitClaim:
    """`tracks/unit_check.py` tests it against how the aircraft move."""

    header: str = ""
    unit: str | None = None
    """None where neither the header, the settings nor the format names one."""
    by_user: bool = False
    """A unit that the user set is never overruled."""
    guessed_column: bool = False
    """Whether only its values suggest that the column holds this quantity."""

    def __deepcopy__(self, memo: dict) -> "UnitClaim":
        """pandas copies a table's `attrs` at every operation, and a frozen claim needs no copy."""
        return self
