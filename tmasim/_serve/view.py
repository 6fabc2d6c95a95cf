"""What a page shows of a result. It is stored beside the result, so that a page opens at once."""

import hashlib
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from tmasim.reports.page import Notes, Tile, Verdict

VIEW = "view.json"
_SHOWN_FROM = ("scenario.toml", "summary.json")


class WhatIf(BaseModel):
    """A question, as the form asks it."""

    traffic: str
    name: str = ""
    settings: dict[str, Any] = {}


class View(BaseModel):
    """Of traffic, a run or a comparison."""

    title: str
    subtitle: str
    answer: str = ""
    tiles: list[Tile] = []
    verdicts: list[Verdict] = []
    notes: list[Notes] = []
    player: dict[str, Any] | None = None
    """The data of the report's player."""
    facts: dict[str, Any] = {}
    """Of traffic: its account of rows, and what the map's editor starts from."""
    asked: WhatIf | None = None
    traffic_checksum: str = ""
    """Of the traffic when it was asked. Once that is edited, the question no longer repeats the run."""
    checksum: str = ""
    """Of the run that is shown, which a later `tmasim replay` may replace."""

    def store(self, folder: Path, name: str = VIEW) -> None:
        text = self.model_copy(update={"checksum": checksum_of(folder)}).model_dump_json()
        (folder / name).write_text(text, encoding="utf-8")


def stored_view(folder: Path, name: str = VIEW) -> View | None:
    """None where it is missing, damaged or out of date."""
    try:
        view = View.model_validate_json((folder / name).read_bytes())
    except (OSError, ValidationError):
        return None
    return view if view.checksum == checksum_of(folder) else None


def checksum_of(folder: Path) -> str:
    contents = (path.read_bytes() for name in _SHOWN_FROM if (path := folder / name).exists())
    return hashlib.sha256(b"".join(contents)).hexdigest()
