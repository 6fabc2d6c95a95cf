"""Hashes of the program, so that no result is reused once the code that gave it has changed."""

import hashlib
import re
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, requires, version
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_PARTS = ("scenarios", "ingest", "optim", "sim")
"""All that a replay can import. Reports only show its results."""


@cache
def code_digest(root: Path = _ROOT) -> str:
    """Of the code and its bundled data, which in a checkout change while the version does not."""
    digest = hashlib.sha256()
    files = (path.relative_to(root) for part in _PARTS for path in (root / part).rglob("*") if path.is_file())
    for file in sorted(files, key=Path.as_posix):
        if "__pycache__" not in file.parts and not file.name.startswith("."):
            digest.update(file.as_posix().encode() + (root / file).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


@cache
def library_versions() -> str:
    """Of tmasim and of each library that it needs in order to run."""
    needed = [re.split(r"[^\w.-]", line)[0] for line in requires("tmasim") or () if "extra ==" not in line]
    versions = []
    for name in ("tmasim", *needed):
        with suppress(PackageNotFoundError):
            versions.append(f"{name} {version(name)}")
    return ", ".join(versions)
