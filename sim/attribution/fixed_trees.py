"""The RNAV planner as the extra replays need it."""

from dataclasses import replace

from tmasim.optim.rnav import RnavPlanner
from tmasim.optim.rnav.costs import WindowCosts
from tmasim.optim.rnav.routing.router import Router
from tmasim.optim.rnav.window_search import Candidate, WindowSearch
from tmasim.optim.sequencer import Sequencer
from tmasim.scenarios.model.window import Plan, RnavWindow
from tmasim.scenarios.settings.search import Search


class FixedTreePlanner(RnavPlanner):
    """First come, first served on the shortest trees, and with `reorders` the best order found from there.

    Starting from that order, as the whole planner does, keeps a weaker search from passing for a gain by
    redrawing. It proves no bounds, and shares one router's paths among replays, which both save time.
    """

    def __init__(self, search: Search, reorders: bool, router: Router, sequencer: Sequencer | None) -> None:
        super().__init__(search, redraws=False, reorders=reorders, sequencer=sequencer)
        self._router, self._terminal = router, router.terminal

    def plan(self, window: RnavWindow) -> Plan:
        return super().plan(replace(window, terminal=self._terminal))

    def search_window(
        self, search: WindowSearch, costs: WindowCosts, router: Router
    ) -> tuple[Candidate, float]:
        return search.on_fixed_trees(self.fixed_trees(router, costs.thresholds), self._reorders), 0
