"""The fuel that a given path takes, whether it was planned or really flown."""

import numpy as np

from tmasim.optim.descent.airframe import Airframe, energy_ft
from tmasim.scenarios.model.profiles import Floats
from tmasim.scenarios.model.units import M_PER_FT, M_S_PER_KT

_NOISE_FT = 150
"""The energy height by which a path may fall below an idle one before that is taken for speed brakes."""


def fuel_flow_kg_s(airframe: Airframe, time_s: Floats, altitude_ft: Floats, tas_kt: Floats) -> Floats:
    """Thrust meets the drag and the change of energy. Where less than idle would do, speed brakes are out."""
    idle_n = airframe.idle_thrust_n(tas_kt, altitude_ft)
    ft_s_per_n = tas_kt * M_S_PER_KT / M_PER_FT / airframe.weight_n
    idle_loss_ft_s = (airframe.drag_n(tas_kt, altitude_ft) - idle_n) * ft_s_per_n
    idle_loss_ft = np.cumsum(np.diff(time_s) * (idle_loss_ft_s[1:] + idle_loss_ft_s[:-1]) / 2)
    work_ft = _engine_work_ft(energy_ft(altitude_ft, tas_kt) + np.append(0, idle_loss_ft))
    return airframe.fuel_flow_kg_s(idle_n + np.gradient(work_ft, time_s) / ft_s_per_n, tas_kt, altitude_ft)


def _engine_work_ft(above_idle_ft: Floats) -> Floats:
    """The energy height that thrust above idle has added so far, given the height above an idle path.

    Each rise takes thrust, and each fall takes speed brakes. But noise also rises and falls, and would be
    charged as both in turn. So a small fall stays to the flight's credit, and pays for the next rise.
    """
    paid_ft, total_ft, work_ft = float(above_idle_ft[0]), 0.0, []
    for height_ft in above_idle_ft.tolist():
        if height_ft > paid_ft:
            total_ft, paid_ft = total_ft + (height_ft - paid_ft), height_ft
        elif height_ft + _NOISE_FT < paid_ft:
            paid_ft = height_ft + _NOISE_FT
        work_ft.append(total_ft)
    credit_ft = paid_ft - above_idle_ft[-1]
    return np.array(work_ft) * (1 - credit_ft / total_ft if total_ft > credit_ft else 0)
