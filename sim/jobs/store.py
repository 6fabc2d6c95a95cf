"""The results of finished jobs, by key, so that work that was stopped goes on where it was."""

import json
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path

from tmasim.scenarios.errors import InputError
from tmasim.scenarios.io.folders import drafted
from tmasim.scenarios.io.text import read_json
from tmasim.sim.jobs.job import JobResult

_FIGURES, _ARCHIVE, _TRACEBACK = ".json", ".tmasim-day", ".traceback.txt"


class JobStore:
    """Every file is written whole or not at all. Without a folder, results are held in memory."""

    def __init__(self, folder: Path | None = None) -> None:
        if folder and folder.is_file():
            raise InputError(f"{folder} is a file, so finished replays cannot be kept there")
        self.folder, self._held = folder, dict[str, JobResult]()

    def get(self, key: str) -> JobResult | None:
        """A damaged result counts as missing, so that its job is simply done again."""
        if not self.folder:
            return self._held.get(key)
        with suppress(InputError, KeyError, TypeError, ValueError, OSError, zipfile.BadZipFile):
            if not (archive := self.folder / f"{key}{_ARCHIVE}").exists():
                kept = read_json(self.folder / f"{key}{_FIGURES}")
                return JobResult(dict(kept["figures"]), tuple(kept["notes"]))
            with zipfile.ZipFile(archive) as opened:
                return None if opened.testzip() else JobResult(archive=archive.read_bytes())
        return None

    def keep(self, key: str, result: JobResult) -> None:
        if not self.folder:
            self._held[key] = result
            return
        self._prepare()
        text = json.dumps({"figures": result.figures, "notes": result.notes}, indent=1, ensure_ascii=False)
        with drafted(self.folder / f"{key}{_ARCHIVE if result.archive else _FIGURES}") as draft:
            draft.write_bytes(result.archive or f"{text}\n".encode())
        (self.folder / f"{key}{_TRACEBACK}").unlink(missing_ok=True)

    def keep_traceback(self, key: str, text: str) -> Path:
        self._prepare()
        with drafted(
            path := (self.folder or Path(tempfile.mkdtemp(prefix="tmasim-"))) / f"{key}{_TRACEBACK}"
        ) as draft:
            draft.write_text(text, encoding="utf-8")
        return path

    def clear(self) -> None:
        """Remove the days' archives, and the folder too unless the user keeps something else in it."""
        if self.folder:
            for path in (*self.folder.glob(f"*{_ARCHIVE}"), *self.folder.glob(f"*{_TRACEBACK}")):
                path.unlink()
            with suppress(OSError):
                self.folder.rmdir()

    def _prepare(self) -> None:
        """Called before anything is written."""
