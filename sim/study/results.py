"""What a study found, before anything is made of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from tmasim.scenarios.io.study_file import Design


@dataclass(frozen=True)
class Results:
    name: str
    design: Design
    table: pd.DataFrame
    """A row for each run, in the order of the design."""
    notices: Sequence[str]
    assumptions: Mapping[str, int]
    """Each note of a run, and how many runs have it."""
    performed: int
    """The replays done this time, and not taken from the study folder."""
    why_these_seeds: str = ""
    """Where the study chose its own seeds: how narrow its intervals became, and why it stopped."""

    @property
    def failed(self) -> pd.DataFrame:
        return self.table[self.table.status == "failed"]
