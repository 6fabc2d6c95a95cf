"""Which runways take landings when.

A configuration holds by landing time, so a flight that waits past a change lands on the new runways.
"""

from bisect import bisect_right
from collections.abc import Iterator

from tmasim.scenarios.model.window import Closure
from tmasim.scenarios.settings.scenario import Scenario

_DAY_S = 86_400

USUAL_TRANSIT_S = 900
"""From the boundary to landing. It tells which runways a flight is expected on."""


class RunwayHours:
    """Off RNAV routes, and where configurations hold by entry time, it has nothing to say."""

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.airspace
        applies = scenario.routes == "rnav" and scenario.rules.configuration_by == "landing"
        self._choice = scenario.rules.runway_choice
        self._configurations = scenario.airspace.configurations * applies
        self._changes_s = [int(one.landings_from_s) for one in self._configurations[1:]]

    def thresholds(self, first_s: int, last_s: int, real: str) -> tuple[str, ...]:
        """Those on which a flight may land at some time in this span, if it really landed on `real`."""
        during = self._configurations[
            bisect_right(self._changes_s, first_s) : bisect_right(self._changes_s, last_s) + 1
        ]
        return tuple(
            dict.fromkeys(name for one in during for name in chosen(one.landing, self._choice, real))
        )

    def changes_between(self, first_s: int, last_s: int) -> bool:
        return bisect_right(self._changes_s, first_s) < bisect_right(self._changes_s, last_s)

    def closures(self, first_s: int, last_s: int) -> Iterator[Closure]:
        """The times in this span at which a threshold that is open in some of it takes no landings.

        One that is closed at the end stays so, since a long queue may reach beyond the span.
        """
        first, last = bisect_right(self._changes_s, first_s), bisect_right(self._changes_s, last_s)
        during = self._configurations[first : last + 1]
        edges_s = [first_s, *self._changes_s[first:last], last_s + _DAY_S]
        for place, one in enumerate(during):
            if closed := frozenset(name for other in during for name in other.landing) - set(one.landing):
                yield Closure(edges_s[place], edges_s[place + 1] - 1, closed)


def chosen(landing: tuple[str, ...], choice: str, real: str) -> tuple[str, ...]:
    """Those of a configuration's runways that `rules.runway_choice` leaves to a flight."""
    if choice == "single-stream":
        return landing[:1]
    return (real,) if choice == "real" and real in landing else landing
