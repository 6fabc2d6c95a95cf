"""Every rule, held against the tables of a run."""

from itertools import chain

import pandas as pd

from tmasim.sim.check import accounts, conformance, records, separation, validity
from tmasim.sim.check.traffic import CheckedTraffic
from tmasim.sim.records.run import VIOLATION_COLUMNS, RunRecord, table


def check(run: RunRecord) -> pd.DataFrame:
    """The violations, by time. None is a pass."""
    traffic = CheckedTraffic(run)
    found = chain(
        accounts.lost_or_repeated(run, traffic.routes),
        accounts.misreported(run, traffic.routes),
        records.inconsistencies(run),
        validity.violations(run, traffic),
        conformance.violations(run, traffic.routes),
        separation.losses(run, traffic),
    )
    return table(sorted(dict.fromkeys(found), key=lambda violation: violation.time_s or 0), VIOLATION_COLUMNS)
