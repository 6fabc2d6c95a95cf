"""How much time a jet can lose by speed alone, between some range from the airport and the boundary.

In cruise it gives up Mach 0.04, which is the most that Heathrow's cross-border arrival management (XMAN)
asks for. In the descent it comes down to its least clean speed. One figure serves for all types: the jets of
our aircraft model lose the same to within a tenth, and turboprops could lose more.
"""

from dataclasses import dataclass

USUAL_RANGE_NM = 350
"""That of XMAN."""
LATE_NOTICE_S = 60
"""What a flight can lose however late it is told. It is also all that current practice takes by speed."""

_TOP_OF_DESCENT_NM = 120
_CRUISE_S_NM, _DESCENT_S_NM = 3600 / 447, 3600 / 370
_CRUISE_MACH, _SLOWED_MACH = 0.78, 0.74
_LOST_IN_CRUISE_S_NM = _CRUISE_S_NM * (_CRUISE_MACH / _SLOWED_MACH - 1)
_LOST_IN_DESCENT_S_NM = 2.5


@dataclass(frozen=True)
class Slowing:
    """Both distances are from the airport."""

    range_nm: float
    boundary_nm: float

    @property
    def flying_s(self) -> float:
        """From the range to the boundary, at normal speeds."""
        cruise_nm, descent_nm = self._miles()
        return cruise_nm * _CRUISE_S_NM + descent_nm * _DESCENT_S_NM

    def most_s(self, to_go_s: float = float("inf")) -> float:
        """What a flight can still lose when it is `to_go_s` from the boundary."""
        cruise_nm, descent_nm = self._miles()
        descent_nm = min(descent_nm, max(to_go_s, 0) / _DESCENT_S_NM)
        cruise_nm = min(cruise_nm, max(to_go_s - descent_nm * _DESCENT_S_NM, 0) / _CRUISE_S_NM)
        return cruise_nm * _LOST_IN_CRUISE_S_NM + descent_nm * _LOST_IN_DESCENT_S_NM

    def _miles(self) -> tuple[float, float]:
        """In cruise, and in the descent."""
        all_nm = max(self.range_nm - self.boundary_nm, 0)
        descent_nm = min(all_nm, max(_TOP_OF_DESCENT_NM - self.boundary_nm, 0))
        return all_nm - descent_nm, descent_nm
