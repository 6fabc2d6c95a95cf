"""Building the fleet of a scenario, from its routes and the files that it names."""

from tmasim.ingest.readers.descent_tables import with_tables
from tmasim.scenarios.model.day import Day
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.aircraft.fleet import Fleet
from tmasim.sim.networks import network_for


def load_fleet(scenario: Scenario, day: Day) -> Fleet:
    """The day's aircraft, with the wind and descent tables that the scenario names read in."""
    network = network_for(scenario)
    traffic = network.airspace, day.arrivals["entry_time"]
    performance = with_tables(scenario.descent, scenario.source.date_order, traffic, scenario.source.encoding)
    return Fleet(scenario, day, network, performance)
