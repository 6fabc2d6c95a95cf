"""The fuel that it takes to reach the entry earlier or later: by a change of speed, or in a hold."""

from dataclasses import dataclass

import numpy as np

from tmasim.optim.descent.airframe import energy_ft
from tmasim.optim.descent.solver import Envelope
from tmasim.scenarios.model.profiles import Floats
from tmasim.scenarios.model.units import FT_PER_NM

_SAMPLES = 60
_FASTER = np.linspace(1, 1.3, 31)[:, None]
_SLOWER = np.linspace(1, 0.6, 31)[:, None]
"""The shares of the nominal airspeed that are tried."""
_LEAST_SHIFT_S = 30
"""A price is a mean over the allowed shift, and over no less than this."""


@dataclass(frozen=True)
class TimePrices:
    """Fuel for each second."""

    early_kg_s: float
    late_kg_s: float
    holding_kg_s: float


def time_prices(
    envelope: Envelope, entry_nm: float, lead_nm: float, advance_s: float, delay_s: float
) -> TimePrices:
    """For a flight that may gain `advance_s` or lose `delay_s` over the `lead_nm` before its entry.

    It keeps the altitudes of its nominal descent in still air, and changes its speed by one share all the
    way, within its limits. A pilot who also moved the top of descent would pay a little less. A hold is
    level flight at the entry's altitude and the speed of least drag, and takes the delay that speed cannot.
    """
    entry_ft = envelope.nominal().at(np.array([entry_nm])).altitude_ft
    holding_kg_s = envelope.airframe.level_flow_kg_s(envelope.slowest_kt(entry_ft), entry_ft).item()
    if lead_nm < 1:
        return TimePrices(holding_kg_s, holding_kg_s, holding_kg_s)
    to_go_nm = np.linspace(entry_nm, entry_nm + lead_nm, _SAMPLES + 1)

    def mean_kg_s(shares: Floats, shift_s: float) -> tuple[float, float]:
        """The price of as much of the shift as these speeds achieve, and that part of it."""
        changed_s, extra_kg = _changes(envelope, to_go_nm, shares)
        reached_s = min(shift_s, changed_s[-1])
        if reached_s < 1:
            return holding_kg_s, 0
        return float(np.interp(reached_s, changed_s, extra_kg) / reached_s), float(reached_s / shift_s)

    early_kg_s, _ = mean_kg_s(_FASTER, max(advance_s, _LEAST_SHIFT_S))
    slower_kg_s, absorbed = mean_kg_s(_SLOWER, max(delay_s, _LEAST_SHIFT_S))
    late_kg_s = absorbed * max(slower_kg_s, 0) + (1 - absorbed) * holding_kg_s
    # Were a second cheaper than the cost index, the flight would have been flying faster already.
    early_kg_s = max(early_kg_s, envelope.cost_index_kg_min / 60)
    return TimePrices(early_kg_s, min(late_kg_s, holding_kg_s), holding_kg_s)


def _changes(envelope: Envelope, to_go_nm: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """For each share of the nominal speed, the seconds gained or lost over a stretch, and the extra fuel."""
    airframe, nominal = envelope.airframe, envelope.nominal()
    ends, middle = nominal.at(to_go_nm), nominal.at((to_go_nm[1:] + to_go_nm[:-1]) / 2)
    step_nm, altitude_ft = np.diff(to_go_nm), middle.altitude_ft
    slowest_kt = np.minimum(envelope.slowest_kt(altitude_ft), middle.tas_kt)
    fastest_kt = np.maximum(envelope.fastest_kt(altitude_ft), middle.tas_kt)
    tas_kt = np.clip(shares * middle.tas_kt, slowest_kt, fastest_kt)
    slope = np.diff(energy_ft(ends.altitude_ft, ends.tas_kt)) / (step_nm * FT_PER_NM)
    needed_n = airframe.drag_n(tas_kt, altitude_ft) - airframe.weight_n * slope
    thrust_n = np.maximum(needed_n, airframe.idle_thrust_n(tas_kt, altitude_ft))
    step_s = 3600 * step_nm / tas_kt
    time_s = step_s.sum(axis=1)
    fuel_kg = (airframe.fuel_flow_kg_s(thrust_n, tas_kt, altitude_ft) * step_s).sum(axis=1)
    return np.abs(time_s - time_s[0]), fuel_kg - fuel_kg[0]
