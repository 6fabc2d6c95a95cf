"""Every cell of EUROCONTROL's RECAT-EU table of wake minima."""

from itertools import product
from math import ceil

from tmasim.scenarios.model.separation import distances, separation_s
from tmasim.scenarios.settings.rules import Rules
from tmasim.scenarios.settings.scenario import Scenario

# By leader and trailer. The pairs that are not listed have only the radar minimum of 3 NM.
WAKE_MINIMA_NM = {
    "A": {"A": 3, "B": 4, "C": 5, "D": 5, "E": 6, "F": 8},
    "B": {"B": 3, "C": 4, "D": 4, "E": 5, "F": 7},
    "C": {"C": 3, "D": 3, "E": 4, "F": 6},
    "D": {"F": 5},
    "E": {"F": 4},
    "F": {"F": 3},
}


def test_all_36_pairs_have_their_distance_and_its_time():
    rules = Rules(separation="recat-eu")
    for leader, trailer in product("ABCDEF", repeat=2):
        miles = WAKE_MINIMA_NM[leader].get(trailer, 3)
        assert distances(Scenario(rules=rules)).wake_nm[leader][trailer] == WAKE_MINIMA_NM[leader].get(
            trailer, 0
        )
        assert separation_s(Scenario(rules=rules))[leader][trailer] == ceil(
            3600 * miles / rules.approach_speed_kt[trailer]
        )
