"""Files that are dropped on the page."""

import filecmp
import re
from collections.abc import AsyncIterator
from pathlib import Path
from tempfile import TemporaryDirectory

from tmasim._serve.workspace import DATA, ServedFolder
from tmasim.scenarios.errors import InputError

LIMIT_MB = 1000
_LONGEST_NAME_BYTES = 200


async def receive(workspace: ServedFolder, name: str, stated_bytes: int, chunks: AsyncIterator[bytes]) -> str:
    """The file is kept whole or not at all, and never replaces another. Gives its name in the workspace."""
    if (
        not re.fullmatch(r"[^./\\:\x00-\x1f][^/\\:\x00-\x1f]*", name)
        or len(name.encode()) > _LONGEST_NAME_BYTES
    ):
        raise InputError(
            f"{name!r}: a file's name must not begin with a dot, hold a slash or a colon, "
            f"or be longer than {_LONGEST_NAME_BYTES} bytes"
        )
    _require_within_limit(name, stated_bytes)
    path = workspace.path(name if workspace.path(name).is_file() else f"{DATA}/{name}")
    with TemporaryDirectory(prefix=".upload-", dir=workspace.root) as scratch:
        with (draft := Path(scratch, "draft")).open("wb") as file:
            async for chunk in chunks:
                _require_within_limit(name, file.tell() + len(chunk))
                file.write(chunk)
        if not path.exists():
            path.parent.mkdir(exist_ok=True)
            draft.rename(path)
        elif not filecmp.cmp(draft, path, shallow=False):
            raise InputError(f"{name}: the folder has another file of that name; rename this one")
    return workspace.name_of(path)


def _require_within_limit(name: str, size_bytes: int) -> None:
    if size_bytes > LIMIT_MB * 1e6:
        raise InputError(f"{name}: is over the limit of {LIMIT_MB:,} MB; copy it into the folder instead")
