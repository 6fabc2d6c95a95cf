"""A jet, from OpenAP's dimensions of the airframe and ICAO's test-bed figures for its engine.

One set of rules serves every type. Its constants are fitted to the A320, but for the exponent of the
pressure ratio. docs/trust.md says how close the other types come.
"""

from dataclasses import dataclass
from math import cos, pi, radians
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from tmasim.optim.descent.airframe import Airframe
from tmasim.optim.descent.atmosphere import SEA_LEVEL_KG_M3, density_kg_m3, sound_kt
from tmasim.optim.descent.openap_tables import openap_data
from tmasim.scenarios.model.profiles import Floats
from tmasim.scenarios.model.units import GRAVITY_M_S2, M_PER_FT

_ICAO_IDLE_SHARE, _ICAO_APPROACH_SHARE = 0.07, 0.30
"""The shares of the rated thrust at which ICAO's databank gives an engine's fuel flow."""
_NO_IDLE_THRUST_MACH = 0.45
"""From here on, the air enters an idling engine as fast as it leaves."""
_FLIGHT_IDLE_FLOW_SHARE = 0.77
"""Of ICAO's idle flow. In flight an engine holds a least burner pressure, so altitude changes it little."""
_APPROACH_IDLE_FACTOR, _FIRST_FLAPS = 1.6, 0.2
"""With flaps out, idle burns this much more: the engines run faster, ready for a go-around."""
_TSFC_PER_MACH_KG_N_S, _AT_PRESSURE_RATIO, _PRESSURE_RATIO_EXPONENT = 11.3e-6, 27, -0.4
"""A newton takes more power at a higher speed. A higher pressure ratio makes that power from less fuel."""

_SKIN_FRICTION = 0.00465
"""The drag coefficient on the wetted area, for a wing of 1 m2."""
_FRICTION_EXPONENT = -0.07
"""Of the wing area: friction falls with the Reynolds number to the power of 0.14 (Poll and Schumann)."""
_WETTED_PER_WING_AREA = 2.6
"""Both sides of the wing, with the tail and the nacelles."""
_WETTED_SHARE_OF_CYLINDER = 0.85
_SPAN_EFFICIENCY = 0.95
_VISCOUS_DRAG_FACTOR = 0.0065
"""The part of the drag due to lift that no span removes."""
_USUAL_THICKNESS = 0.12

_HIGHEST_VMO_KT = 400
_USUAL_VMO_KT = 340
"""For jets whose VMO OpenAP lacks, or gives as a true airspeed."""


@dataclass(frozen=True, eq=False)
class Jet(Airframe):
    """Thrust and fuel figures are those of all engines together."""

    static_idle_thrust_n: float
    idle_flow_kg_s: float
    static_tsfc_kg_n_s: float
    """The fuel flow for each newton above idle, standing at sea level."""
    tsfc_per_mach_kg_n_s: float
    sweep_deg: float
    thickness: float
    """Of the wing, as a share of its chord."""

    @classmethod
    def of(cls, type_code: str, landing_mass_share: float, approach_kt: float, scale: float) -> Self:
        """`scale` multiplies the mass, the wing area and the engines, for a stand-in of another size."""
        data, engine = openap_data(type_code)
        wing, engines = data["wing"], scale * data["engine"]["number"]
        cruise_ft = data["cruise"]["height"] / M_PER_FT
        approach_above_idle_n = (_ICAO_APPROACH_SHARE - _ICAO_IDLE_SHARE) * engine["max_thrust"]
        aspect_ratio = wing["span"] ** 2 / wing["area"]
        return cls(
            mass_kg=scale * landing_mass_share * data["mlw"],
            approach_kt=approach_kt,
            vmo_kt=data["vmo"] if 0 < (data["vmo"] or 0) <= _HIGHEST_VMO_KT else _USUAL_VMO_KT,
            mmo=data["mmo"],
            cruise_ft=cruise_ft,
            cruise_tas_kt=data["cruise"]["mach"] * float(sound_kt(cruise_ft)),
            wing_area_m2=scale * wing["area"],
            cd0=_friction_cd0(wing["area"], data["fuselage"]["length"], data["fuselage"]["width"]),
            induced_drag_factor=_VISCOUS_DRAG_FACTOR + 1 / (pi * aspect_ratio * _SPAN_EFFICIENCY),
            gear_cd0=_gear_cd0(data["mtow"], wing["area"]),
            static_idle_thrust_n=engines * _ICAO_IDLE_SHARE * engine["max_thrust"],
            idle_flow_kg_s=engines * _FLIGHT_IDLE_FLOW_SHARE * engine["ff_idl"],
            static_tsfc_kg_n_s=(engine["ff_app"] - engine["ff_idl"]) / approach_above_idle_n,
            tsfc_per_mach_kg_n_s=_TSFC_PER_MACH_KG_N_S
            * (engine["pr"] / _AT_PRESSURE_RATIO) ** _PRESSURE_RATIO_EXPONENT,
            sweep_deg=wing["sweep"],
            thickness=wing["t/c"] or _USUAL_THICKNESS,
        )

    def idle_thrust_n(self, tas_kt: ArrayLike, altitude_ft: ArrayLike) -> Floats:
        """The static thrust in thinner air, less the ram drag of the air that the engines take in."""
        left = np.maximum(1 - np.divide(tas_kt, sound_kt(altitude_ft)) / _NO_IDLE_THRUST_MACH, 0)
        return self.static_idle_thrust_n * density_kg_m3(altitude_ft) / SEA_LEVEL_KG_M3 * left

    def fuel_flow_kg_s(self, thrust_n: Floats, tas_kt: ArrayLike, altitude_ft: ArrayLike) -> Floats:
        """Each newton above idle costs more at a higher Mach number, and less in colder air."""
        local_sound_kt = sound_kt(altitude_ft)
        tsfc = self.static_tsfc_kg_n_s + self.tsfc_per_mach_kg_n_s * np.divide(tas_kt, local_sound_kt)
        above_idle_n = thrust_n - self.idle_thrust_n(tas_kt, altitude_ft)
        flow_kg_s = self.idle_flow_kg_s + above_idle_n * tsfc * local_sound_kt / sound_kt(0)
        least = np.interp(self.flaps(tas_kt, altitude_ft), [0, _FIRST_FLAPS], [1, _APPROACH_IDLE_FACTOR])
        return np.maximum(flow_kg_s, least * self.idle_flow_kg_s)

    def _wave_drag(self, tas_kt: Floats, altitude_ft: Floats, lift: Floats) -> Floats:
        """Korn's critical Mach number for a supercritical wing, and Lock's fourth power above it."""
        sweep = cos(radians(self.sweep_deg))
        critical_mach = 0.95 / sweep - self.thickness / sweep**2 - 0.1 * lift / sweep**3 - 0.108
        return 20 * np.maximum(tas_kt / sound_kt(altitude_ft) - critical_mach, 0) ** 4


def _friction_cd0(wing_area_m2: float, fuselage_length_m: float, fuselage_width_m: float) -> float:
    fuselage_m2 = _WETTED_SHARE_OF_CYLINDER * pi * fuselage_width_m * fuselage_length_m
    wetted_share = _WETTED_PER_WING_AREA + fuselage_m2 / wing_area_m2
    return _SKIN_FRICTION * wing_area_m2**_FRICTION_EXPONENT * wetted_share


def _gear_cd0(take_off_mass_kg: float, wing_area_m2: float) -> float:
    """Mair and Birdsall's rule, with the flaps down."""
    return 3.16e-5 * take_off_mass_kg**0.785 * GRAVITY_M_S2 / wing_area_m2
