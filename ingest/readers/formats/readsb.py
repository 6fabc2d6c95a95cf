"""The JSON of readsb and dump1090: one aircraft's trace, or a snapshot of all aircraft (aircraft.json)."""

from bisect import bisect

from tmasim.ingest.readers.formats.pieces import NOTE, Record

_TRACE_FIELDS = ("time", "lat", "lon", "altitude_ft", "groundspeed_kt")
_ALTITUDE, _FLAGS, _DETAILS, _GEOMETRIC_ALTITUDE = 3, 6, 8, 10
_IS_GEOMETRIC = 8
_SAME_AIR_S = 120
"""The difference between the two altitudes changes with height, so it holds only for a while."""
_ON_GEOMETRIC = (
    "readsb flags some altitudes as geometric. Each is turned into a pressure altitude by a point nearby "
    "that has both, or else left out. A trace without any pressure altitude keeps its geometric ones."
)
_LATEST_SECONDS = 1e11


def trace_records(value: Record) -> list[Record] | None:
    """A trace gives seconds after one timestamp, and the callsign only now and then."""
    if not isinstance(value.get("trace"), list):
        return None
    records = []
    for point in value["trace"]:
        record = dict(zip(_TRACE_FIELDS, point, strict=False))
        record["time"] += value["timestamp"]
        details = point[_DETAILS] if len(point) > _DETAILS else None
        record["callsign"] = (details or {}).get("flight")
        records.append(record | {"icao24": value["icao"], "typecode": value.get("t")})
    for place, altitude_ft in _in_place_of_geometric(value["trace"]).items():
        records[place] |= {"altitude_ft": altitude_ft, NOTE: _ON_GEOMETRIC}
    return records


def _in_place_of_geometric(trace: list[list]) -> dict[int, float | None]:
    """By the place of each point whose altitude is flagged."""
    flying = {place: point for place, point in enumerate(trace) if _number(point, _ALTITUDE) is not None}
    flagged = {place: one for place, one in flying.items() if int(_number(one, _FLAGS) or 0) & _IS_GEOMETRIC}
    if len(flagged) in (0, len(flying)):
        return {place: point[_ALTITUDE] for place, point in flagged.items()}
    both = [
        one
        for at, one in flying.items()
        if at not in flagged and _number(one, _GEOMETRIC_ALTITUDE) is not None
    ]
    times_s = [point[0] for point in both]
    altitudes_ft: dict[int, float | None] = dict.fromkeys(flagged)
    for place, point in flagged.items():
        after = bisect(times_s, point[0])
        near = min(both[max(after - 1, 0) : after + 1], key=lambda one: abs(one[0] - point[0]), default=None)
        if near and abs(near[0] - point[0]) <= _SAME_AIR_S:
            altitudes_ft[place] = point[_ALTITUDE] + near[_ALTITUDE] - near[_GEOMETRIC_ALTITUDE]
    return altitudes_ft


def _number(point: list, field: int) -> float | None:
    return point[field] if len(point) > field and isinstance(point[field], int | float) else None


def snapshot_records(value: Record) -> list[Record] | None:
    """`type` is the kind of message, and `t` the aircraft's type. Web APIs give `ac` and milliseconds."""
    aircraft = value.get("aircraft", value.get("ac"))
    if "now" not in value or not isinstance(aircraft, list):
        return None
    now = float(value["now"])
    now_s = now / 1000 if now > _LATEST_SECONDS else now
    return [
        {
            "time": now_s,
            "last_position": now_s - float(one.get("seen_pos") or 0),
            "icao24": one["hex"],
            "callsign": one.get("flight"),
            "typecode": one.get("t"),
            "lat": one.get("lat"),
            "lon": one.get("lon"),
            # Older versions of dump1090 write `altitude` and `speed`.
            "altitude_ft": one.get("alt_baro", one.get("altitude")),
            "groundspeed_kt": one.get("gs", one.get("speed")),
        }
        for one in aircraft
    ]
