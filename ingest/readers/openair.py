"""Airspace in the OpenAir format: a record of lines for each, with polygons, arcs and circles."""

import re
from collections.abc import Iterator
from math import ceil
from typing import NamedTuple

import numpy as np
from pyproj import Geod

from tmasim.scenarios.errors import InputError
from tmasim.scenarios.model.airspace import LatLon
from tmasim.scenarios.model.units import M_PER_NM

_EARTH = Geod(ellps="WGS84")
_ANGLE = r"(\d+(?:\.\d+)?(?:\s*:\s*\d+(?:\.\d+)?){0,2})\s*"
_PLACE = re.compile(rf"\s*{_ANGLE}([NS])[\s,]*{_ANGLE}([EW])\s*,?", re.IGNORECASE)
_ARC_STEP_DEG = 5
_TYPES = {"PROHIBITED": "P", "RESTRICTED": "R", "DANGER": "Q", "D": "Q"}
"""The words of an `AY` line that mean the same as a class."""
_NO_SHAPE = {"AT", "AF", "AG", "AI", "AA", "AX", "SP", "SB"}
"""Labels, radio, hours and colours."""


class OpenAirspace(NamedTuple):
    name: str
    origin: str
    corners: tuple[LatLon, ...]
    floor: str | None
    ceiling: str | None
    classes: frozenset[str]


def airspaces(path: str, text: str) -> Iterator[OpenAirspace]:
    records: list[list[tuple[str, str, str]]] = []
    for number, line in enumerate(text.splitlines(), 1):
        if words := line.partition("*")[0].strip(" \t\x1a").split(None, 1):
            key, origin = words[0].upper(), f"{path}, line {number}"
            if key == "AC":
                records.append([])
            elif not records and key not in _NO_SHAPE:
                raise InputError(f"{origin}: is neither GeoJSON nor OpenAir, whose records start with AC")
            if records:
                records[-1].append((key, "".join(words[1:]), origin))
    if not records:
        raise InputError(f"{path}: holds no airspace")
    return map(_airspace, records)


def _airspace(lines: list[tuple[str, str, str]]) -> OpenAirspace:
    about: dict[str, str] = {"D": "+"}
    corners: list[LatLon] = []
    for key, value, origin in lines:
        try:
            if key == "V":
                name, _, setting = value.partition("=")
                about[name.strip().upper()] = setting.strip()
                _places(about.get("X", "0 N 0 E"), 1)
            elif key in ("AC", "AN", "AL", "AH", "AY"):
                about[key] = value
            elif key not in _NO_SHAPE:
                corners += _drawn(key, value, about)
        except ValueError as error:
            raise InputError(f"{origin}: cannot read {f'{key} {value}'!r}: {error}") from None
    kind = about.get("AY", "").upper()
    classes = frozenset({about["AC"].upper(), _TYPES.get(kind, kind)})
    name = about.get("AN") or f"class {about['AC']}"
    origin = f"{lines[0][2]}: area {name!r}"
    return OpenAirspace(name, origin, tuple(corners), about.get("AL"), about.get("AH"), classes)


def _drawn(key: str, value: str, about: dict[str, str]) -> list[LatLon]:
    if key == "DP":
        return _places(value, 1)
    if key not in ("DC", "DA", "DB"):
        raise ValueError("only DP, DC, DA and DB draw an outline")
    if "X" not in about:
        raise ValueError("it needs a centre before it, as V X=47:15:36 N 011:20:38 E")
    [(lat, lon)] = _places(about["X"], 1)
    if key == "DB":
        (start_deg, _, start_m), (end_deg, _, end_m) = (
            _EARTH.inv(lon, lat, end[1], end[0]) for end in _places(value, 2)
        )
    else:
        numbers = re.findall(r"-?\d*\.?\d+", value)
        if len(numbers) != (1 if key == "DC" else 3) or float(numbers[0]) <= 0:
            raise ValueError("give a radius in NM" + ", and two bearings" * (key == "DA"))
        radius_nm, start_deg, end_deg = map(float, (*numbers, 0, 0)[:3])
        start_m = end_m = radius_nm * M_PER_NM
    sign = -1 if about["D"] == "-" else 1
    sweep_deg = sign * ((sign * (end_deg - start_deg)) % 360 or 360)
    shares = np.linspace(0, 1, ceil(abs(sweep_deg) / _ARC_STEP_DEG) + 1)
    lons, lats, _ = _EARTH.fwd(
        lon + 0 * shares,
        lat + 0 * shares,
        start_deg + sweep_deg * shares,
        start_m + (end_m - start_m) * shares,
    )
    return list(zip(lats.tolist(), lons.tolist(), strict=True))


def _places(text: str, count: int) -> list[LatLon]:
    def degrees(angle: str, side: str) -> float:
        parts = [float(part) for part in angle.split(":")]
        if max(parts[1:], default=0) > 60:
            raise ValueError("minutes and seconds run to 60")
        return sum(part / 60**power for power, part in enumerate(parts)) * (-1 if side in "SWsw" else 1)

    found = _PLACE.findall(text)
    if len(found) != count or _PLACE.sub("", text).strip():
        raise ValueError(f"give {'a place' if count == 1 else 'two places'} as 47:15:36 N 011:20:38 E")
    return [(degrees(*one[:2]), degrees(*one[2:])) for one in found]
