"""Small schemes and windows. At 240 kt a mile takes 15 s, at 180 kt 20 s, and at 360 kt 10 s."""

from tmasim.scenarios.model.procedure_scheme import Scheme
from tmasim.scenarios.model.profiles import LegTimes
from tmasim.scenarios.model.window import Flight, Window

SEPARATION_S = {
    "L": {"L": 60, "M": 60, "H": 60},
    "M": {"L": 180, "M": 60, "H": 60},
    "H": {"L": 180, "M": 120, "H": 120},
}


def document(fixes, entries, *routes, step_kt=60, **more):
    """`fixes` has name -> (east, north, speed). A route is a string of one-letter fixes, ending at R."""
    legs = [route if isinstance(route, dict) else {"fixes": list(route)} for route in routes]
    return {
        "airport": "TEST",
        "lat": 60,
        "lon": 18,
        "speed_step_kt": step_kt,
        "fixes": {
            name: {"east_nm": east, "north_nm": north, "altitude_ft": 5000, "speed_kt": speed}
            for name, (east, north, speed) in fixes.items()
        },
        "runways": {
            "27": {"track_deg": 270, "entries": list(entries), "threshold": "R", "legs": legs, **more}
        },
    }


def scheme(*given, **more):
    return Scheme.model_validate(document(*given, **more))


def flight(name, entry, planned_s, wake="M", early_s=0, late_s=0):
    return Flight(name, entry, planned_s, planned_s - early_s, planned_s + late_s, wake, LegTimes("none", {}))


def window(*flights, step_s=10, **more):
    return Window(flights=flights, separation_s=SEPARATION_S, step_s=step_s, **more)
