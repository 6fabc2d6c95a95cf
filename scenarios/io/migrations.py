"""Bringing stored scenarios up to the present format, so that they mean what they meant when written."""

from collections.abc import Mapping
from typing import Any

from tmasim.scenarios.settings.rules import LONGEST_SHIFT_S, USUAL_SHIFT_S

_FORMAT_2: Mapping[str, Any] = {
    "rules.max_shift_s": USUAL_SHIFT_S,
    "rules.radar_minimum_nm": 3,
    "rules.runway_occupancy_s": 0,
    "rules.take_off_rules": False,
    "rules.configuration_by": "entry",
    "rules.max_position_shift": None,
    "flying.accuracy": "exact",
    "calibration.fit": False,
    "source.aircraft_database": False,
    "source.doubt_types": False,
    "source.departure_rows": False,
    "source.max_landing_runways": 3,
    "source.track_limits": "off",
    "source.climb_corridors": False,
    "source.find_approaches": False,
    "source.unroutable": "grid",
}
_FORMAT_1: Mapping[str, Any] = {
    **_FORMAT_2,
    "rules.routes": "grid",
    "rules.objective": "distance",
    "rules.separation": "recat-eu",
    "rules.max_advance_s": LONGEST_SHIFT_S,
    "descent.wind.estimate": False,
}
TAKEN_FOR_GRANTED = {1: _FORMAT_1, 2: _FORMAT_2}
"""By format version and dotted key: the settings that a scenario had then, and that are no default now."""


def migrated(document: Mapping[str, Any], present_version: int) -> dict[str, Any]:
    """A parsed scenario file of any format, as one of the present format. No version means the first."""
    version, result = document.get("format_version", 1), dict(document)
    if type(version) is int and version in TAKEN_FOR_GRANTED:
        result["format_version"] = present_version
        for key, value in TAKEN_FOR_GRANTED[version].items():
            result = _with_default(result, key.split("."), value)
    return result


def _with_default(table: Any, path: list[str], value: Any) -> Any:
    if not isinstance(table, Mapping):
        return table  # validation will say what is wrong with it
    name, *rest = path
    return {
        **table,
        name: _with_default(table.get(name, {}), rest, value) if rest else table.get(name, value),
    }
