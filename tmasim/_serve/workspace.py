"""The served folder: what it holds, and the rule that no name leads out of it."""

import os
import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from tmasim.scenarios.errors import InputError
from tmasim.scenarios.io.scenario_file import BUNDLED
from tmasim.scenarios.settings.file_names import with_file_names
from tmasim.scenarios.settings.scenario import Scenario

MARKERS = {"traffic": "traffic.json", "calibrations": "validation.json", "runs": "passages.csv"}
"""By the subfolder that new ones go into: the file by which a folder of that kind is known."""
DATA, REPORT = "data", "report.html"
_LONGEST_STEM = 48


class ServedFolder:
    """Names are relative to the folder, with forward slashes."""

    def __init__(self, folder: Path) -> None:
        self.root = folder.expanduser().resolve()
        if self.root.is_file():
            raise InputError(f"{folder} is a file; give the folder that is to hold the data and the runs")
        self.root.mkdir(parents=True, exist_ok=True)

    def path(self, name: str | Path) -> Path:
        """Links are followed, and must not lead out either."""
        if "\0" in str(name) or not self._holds(self.root / name):
            raise InputError(f"{name}: is outside the served folder; drop the file on the start page instead")
        return (self.root / name).resolve()

    def whole(self, name: str | Path) -> Path:
        """A file, or a folder of which anything may be read."""
        path = self.path(name)
        for inner in path.rglob("*") if path.is_dir() else ():
            if inner.is_symlink():
                self.path(inner.relative_to(self.root))
        return path

    def folder(self, name: str, marker: str) -> Path:
        if not (self.path(name) / marker).is_file():
            raise InputError(f"{name}: there is no such folder, or it has no {marker}")
        return self.whole(name)

    def require_inside(self, scenario: Scenario) -> Scenario:
        """Every file that a setting names must be in the folder, or come with tmasim."""

        def check(name: str) -> str:
            if not (self.root / name).resolve().is_relative_to(BUNDLED.resolve()):
                self.whole(name)
            return name

        with_file_names(scenario, check)
        return scenario

    def name_of(self, path: Path) -> str:
        return path.relative_to(self.root).as_posix()

    def shortened(self, message: str) -> str:
        return message.replace(f"{self.root}{os.sep}", "")

    def listed(self, kind: str) -> list[str]:
        """The folders of one kind, at most two levels down. The newest comes first."""
        near = [path for top in self._entries(self.root) for path in (top, *self._entries(top))]
        found = [path / MARKERS[kind] for path in near if os.access(path / MARKERS[kind], os.R_OK)]
        return [self.name_of(path.parent) for path in sorted(found, key=os.path.getmtime, reverse=True)]

    def data_files(self) -> list[str]:
        """In the two places where a run folder looks for its source files."""
        entries = (*self._entries(self.root), *self._entries(self.root / DATA))
        return [self.name_of(path) for path in entries if path.is_file()]

    def unused(self, kind: str, title: str) -> Path:
        """A place for a new folder. Nothing is ever replaced."""
        stem = re.sub(r"\W+", "-", title.lower())[:_LONGEST_STEM].strip("-") or "unnamed"
        places = (self.path(kind) / (stem if number == 1 else f"{stem}-{number}") for number in count(1))
        return next(place for place in places if not os.path.lexists(place))

    def _holds(self, path: Path) -> bool:
        return Path(os.path.realpath(path)).is_relative_to(self.root)

    def _entries(self, folder: Path) -> Iterator[Path]:
        if folder.is_dir() and os.access(folder, os.R_OK | os.X_OK):
            yield from (one for one in sorted(folder.iterdir()) if one.name[0] != "." and self._holds(one))
