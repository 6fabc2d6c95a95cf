"""Keeping the user's folders out of a run folder, which may be passed on.

A run folder names each source file as `source/NAME`, and needs none of them to be repeated. Where a changed
setting does, the file is looked for by that name.
"""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from tmasim.scenarios.io.scenario_file import BUNDLED
from tmasim.scenarios.settings.file_names import with_file_names
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.scenarios.settings.source import Source

_SOURCE_FOLDER = "source"
_FOLDERS = re.compile(r"""(?<![^\s'"(=])(?:/|[A-Za-z]:[\\/])(?:[^\s'"\\/]+[\\/]+)+""")
_LEVELS_ABOVE = 2


def by_name(source: Source) -> Source:
    """As a run folder records it."""
    return with_file_names(source, lambda name: f"{_SOURCE_FOLDER}/{Path(name).name}")


def without_folders(document: Any, scenario: Scenario) -> Any:
    """With only the names of files, in all the texts of a JSON document."""
    named: list[Path] = []

    def note(name: str) -> str:
        named.append(Path(name))
        return name

    with_file_names(scenario, note)
    # These are looked for by name too, since a folder's name may hold spaces.
    known = {str(path).removesuffix(path.name) for path in named if path.is_absolute() and path.parent.name}
    folders = re.compile("|".join([*map(re.escape, sorted(known, key=len, reverse=True)), _FOLDERS.pattern]))

    def cleaned(part: Any) -> Any:
        if isinstance(part, Mapping):
            return {key: cleaned(value) for key, value in part.items()}
        if isinstance(part, list | tuple):
            return [cleaned(value) for value in part]
        return folders.sub("", part) if isinstance(part, str) and folders.search(part) else part

    return cleaned(document)


def named_only(names: Iterable[str]) -> list[Path]:
    """Those that are as `by_name` left them."""
    return [path for path in map(Path, names) if path.parent.name == _SOURCE_FOLDER and not path.exists()]


def with_files_found(source: Source) -> Source:
    """With each file that is only named, where it is: near the run folder or here, also under `data`."""

    def find(name: str) -> str:
        for path in named_only([name]):
            near = [*list(path.parents)[1 : 2 + _LEVELS_ABOVE], Path.cwd()]
            folders = [*near, *(folder / "data" for folder in near), BUNDLED]
            name = next((str(one / path.name) for one in folders if (one / path.name).exists()), name)
        return name

    return with_file_names(source, find)
