"""The cost objective on the grid: what a route, an entry time and a tree cost, in kilograms."""

from collections.abc import Mapping

from tmasim.optim.routes import shortest_routes
from tmasim.scenarios.model.grid import Route, Tree, edges_of
from tmasim.scenarios.model.prices import Prices
from tmasim.scenarios.model.profiles import LegTimes
from tmasim.scenarios.model.window import Flight, GridWindow


class GridCosts:
    """The costs of a window that has `tree_prices`."""

    def __init__(self, window: GridWindow) -> None:
        assert window.tree_prices is not None
        self._window, self.tree_prices = window, window.tree_prices
        self._shortest = shortest_routes(window.grid)
        self.shortest_s = {flight.id: self._shortest_s(flight) for flight in window.flights}
        """Each flight's time on its shortest route. Only the time beyond this has a price."""

    def plan_kg(self, tree: Tree, entry_s: Mapping[str, int]) -> float:
        """The whole objective, over the flights named in `entry_s`."""
        window = self._window
        tree_nm = sum(window.grid.length_nm(edge) for edge in sorted(edges_of(tree)))
        flights_kg = sum(
            self.route_kg(flight, tree[flight.entry]) + shift_kg(flight, entry_s[flight.id])
            for flight in window.flights
            if flight.id in entry_s
        )
        changes_kg = self.tree_prices.change_kg * window.changed_edges(tree)
        return flights_kg + self.tree_prices.length_kg_nm * tree_nm + changes_kg

    def route_kg(self, flight: Flight, route: Route) -> float:
        grid, prices = self._window.grid, prices_of(flight)
        longer_s = max(sum(flight.profile.legs_s(route, grid.spacing_nm)) - self.shortest_s[flight.id], 0)
        return prices.base_kg + prices.mile_kg * grid.length_nm(route) + prices.time_kg_s * longer_s

    def least_kg(self, flights: int) -> float:
        """A lower bound on any plan that lands this many flights: the cheapest, on their shortest routes."""
        length_nm = {entry: self._window.grid.length_nm(route) for entry, route in self._shortest.items()}
        each_kg = (
            prices_of(f).base_kg + prices_of(f).mile_kg * length_nm[f.entry] for f in self._window.flights
        )
        return sum(sorted(each_kg)[:flights])

    def _shortest_s(self, flight: Flight) -> int:
        route = self._shortest[flight.entry]
        if isinstance(flight.profile, LegTimes):  # these need not list a route that short
            legs_s = flight.profile.by_edge_count
            return sum(
                legs_s[min((count for count in legs_s if count >= len(route) - 1), default=max(legs_s))]
            )
        return sum(flight.profile.legs_s(route, self._window.grid.spacing_nm))


def prices_of(flight: Flight) -> Prices:
    assert flight.prices is not None, "with the cost objective, every flight has prices"
    return flight.prices


def holding_from_s(flight: Flight) -> int:
    """The entry time after which each further second is paid for as holding."""
    return max(flight.latest_s, flight.planned_s)


def shift_kg(flight: Flight, entry_s: int) -> float:
    return prices_of(flight).shift_kg(entry_s - flight.planned_s, max(entry_s - holding_from_s(flight), 0))
