"""Holding stacks. Each lies just outside the boundary, and its flights enter by a gate of their own."""

import shapely

from tmasim.scenarios.errors import InputError
from tmasim.scenarios.model.terminal import Stack
from tmasim.scenarios.settings.scenario import Scenario

_OUTSIDE_NM = 6.0
"""From the fix to the boundary, which keeps the turn over the fix 3 NM from flights inside."""
_APART_NM = 14
_FT_PER_NM = 290
"""Of a continuous descent."""


def stacks_by_entry(scenario: Scenario) -> dict[str, Stack]:
    """None where flights fly exactly: their holding is a wait before the boundary, and is not drawn."""
    airspace = scenario.airspace
    if airspace is None or scenario.accuracy == "exact":
        return {}
    entries_nm = {name: complex(*airspace.entry_nm(name)) for name in airspace.entries}
    stacks = _users(scenario)
    for name, gate_nm in () if stacks else entries_nm.items():
        if all(abs(gate_nm - other.gate_nm) >= _APART_NM for other in stacks):
            stacks.append(_stack(scenario, name, gate_nm * (1 + _OUTSIDE_NM / abs(gate_nm)), gate_nm))
    return {name: min(stacks, key=lambda one: abs(one.gate_nm - at_nm)) for name, at_nm in entries_nm.items()}


def _users(scenario: Scenario) -> list[Stack]:
    assert scenario.airspace
    boundary, stacks = scenario.airspace.boundary_nm(), list[Stack]()
    for name, given in scenario.flying.stacks.items():
        fix = shapely.Point(*scenario.airspace.to_nm(given.lat, given.lon))
        fix_nm, away_nm = complex(fix.x, fix.y), boundary.distance(fix)
        if not _OUTSIDE_NM - 1 <= away_nm <= 10 * _OUTSIDE_NM:
            raise InputError(
                f"flying.stacks.{name}: it is {abs(fix_nm):.0f} NM from the airport and "
                f"{away_nm:.0f} NM outside the boundary; a stack must lie {_OUTSIDE_NM - 1:.0f} to "
                f"{10 * _OUTSIDE_NM:.0f} NM outside it, clear of the routes"
            )
        if near := [other.name for other in stacks if abs(other.fix_nm - fix_nm) < _APART_NM]:
            raise InputError(f"flying.stacks.{name}: it must be {_APART_NM} NM or more from stack {near[0]}")
        gate_nm = complex(*shapely.shortest_line(boundary, fix).coords[0])
        stacks.append(_stack(scenario, name, fix_nm, gate_nm, given.floor_ft, given.levels))
    return stacks


def _stack(
    scenario: Scenario,
    name: str,
    fix_nm: complex,
    gate_nm: complex,
    floor_ft: int | None = None,
    levels: int | None = None,
) -> Stack:
    assert scenario.airspace
    usual_ft = 1000 * int((scenario.airspace.elevation_ft + _FT_PER_NM * abs(gate_nm)) // 1000 + 1)
    return Stack(name, fix_nm, gate_nm, floor_ft or usual_ft, levels or scenario.flying.stack_levels)
