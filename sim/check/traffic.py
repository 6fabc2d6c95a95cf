"""The passages of a run, in the forms that the rules read."""

from functools import cached_property
from itertools import compress

from tmasim.scenarios.model.procedure_scheme import TURN_MARK
from tmasim.scenarios.model.times import whole_unix_s
from tmasim.sim.check.legs import FlownLegs
from tmasim.sim.check.model import FlownRoute
from tmasim.sim.records.run import RunRecord


class CheckedTraffic:
    def __init__(self, run: RunRecord) -> None:
        self._run = run

    @cached_property
    def legs(self) -> FlownLegs:
        return FlownLegs.of(self._run.passages, self._run.airspace)

    @cached_property
    def routes(self) -> list[FlownRoute]:
        """The order of the rows does not matter. The turns of a procedure are only drawn, and left out."""
        run = self._run
        passages = run.passages.assign(time_s=whole_unix_s(run.passages.time)).sort_values(
            "time_s", kind="stable"
        )
        if run.scenario.routes == "procedures":
            passages = passages.loc[[TURN_MARK not in node for node in passages.node]]
        arrivals = {row.flight_id: (row.entry, row.runway) for row in run.day.arrivals.itertuples()}
        rows: dict[str, list[tuple[str, str, int]]] = {}
        for flight_id, *row in passages[["flight_id", "wake", "node", "time_s"]].itertuples(index=False):
            rows.setdefault(flight_id, []).append(tuple(row))
        tracks = []
        for flight_id, passed in rows.items():
            wakes, nodes, times_s = zip(*passed, strict=True)
            tracks.append(FlownRoute(flight_id, wakes[0], *arrivals.get(flight_id, ("", "")), nodes, times_s))
        return tracks

    @cached_property
    def at_named_points(self) -> list[FlownRoute]:
        """Without the rows that belong to one flight alone."""

        def named(track: FlownRoute) -> FlownRoute:
            shared = [TURN_MARK not in name for name in track.nodes]
            return track._replace(
                nodes=tuple(compress(track.nodes, shared)), times_s=tuple(compress(track.times_s, shared))
            )

        return list(map(named, self.routes))
