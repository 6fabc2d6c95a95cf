"""The study folder: study.json, results.csv, report.html, and in runs/ a small file for each finished run."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from tmasim.scenarios.io.csv_text import write_csv
from tmasim.scenarios.io.folders import drafted, require_replaceable
from tmasim.scenarios.io.scenario_file import require_known_version
from tmasim.scenarios.io.text import read_json
from tmasim.sim.jobs.store import JobStore

FORMAT_VERSION = 1
MARKER = "study.json"
RESULTS = "results.csv"
REPORT = "report.html"


class StudyFolder(JobStore):
    """Nothing is written until the first run ends, so a study that is refused leaves no folder."""

    def __init__(self, path: Path) -> None:
        require_replaceable(path, MARKER)
        if (path / MARKER).exists():
            require_known_version(read_json(path / MARKER), FORMAT_VERSION, path / MARKER)
        super().__init__(path / "runs")
        self._path = path

    def finish(self, results: pd.DataFrame, summary: Mapping[str, Any]) -> None:
        self._mark(summary)
        with drafted(self._path / RESULTS) as draft:
            write_csv(results, draft)

    def _prepare(self) -> None:
        if not (self._path / MARKER).exists():
            self._mark({})

    def _mark(self, summary: Mapping[str, Any]) -> None:
        text = json.dumps({"format_version": FORMAT_VERSION, **summary}, indent=1, ensure_ascii=False)
        with drafted(self._path / MARKER) as draft:
            draft.write_text(f"{text}\n", encoding="utf-8")
