"""Flightradar24's JSON of one flight, as a playback or a trail. Its CSV files are ordinary tables."""

from typing import Any

from tmasim.ingest.readers.formats.pieces import Record

_TRAIL_FIELDS = {"ts": "time", "lat": "lat", "lng": "lon", "alt": "altitude_ft", "spd": "groundspeed_kt"}


def playback_records(value: Record) -> list[Record] | None:
    flight = _at(value, "result.response.data.flight")
    if not isinstance(_at(flight, "track"), list):
        return None
    return [
        _labels(flight)
        | {
            "time": point["timestamp"],
            "lat": point["latitude"],
            "lon": point["longitude"],
            "altitude_ft": _at(point, "altitude.feet"),
            "groundspeed_kt": _at(point, "speed.kts"),
            "on_ground": _at(point, "altitude.feet") == 0,
        }
        for point in flight["track"]
    ]


def trail_records(value: Record) -> list[Record] | None:
    if not isinstance(value.get("trail"), list):
        return None
    labels = _labels(value)
    return [
        labels | {ours: point.get(key) for key, ours in _TRAIL_FIELDS.items()} for point in value["trail"]
    ]


def _labels(flight: Record) -> Record:
    return {
        "flight_id": _at(flight, "identification.id"),
        "callsign": _at(flight, "identification.callsign"),
        "icao24": _at(flight, "aircraft.identification.modes") or _at(flight, "aircraft.hex"),
        "typecode": _at(flight, "aircraft.model.code"),
        "origin": _at(flight, "airport.origin.code.icao"),
        # `real` is where a diverted flight landed.
        "destination": _at(flight, "airport.real.code.icao") or _at(flight, "airport.destination.code.icao"),
    }


def _at(value: Any, path: str) -> Any:
    """The value under a dotted path of keys, or None. Any part of a playback may be null."""
    for key in path.split("."):
        value = value.get(key) if isinstance(value, dict) else None
    return value
