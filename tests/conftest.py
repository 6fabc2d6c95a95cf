import os
from pathlib import Path
from types import SimpleNamespace

import pytest

from tmasim._cli import main

SHARED = Path(__file__).resolve().parents[2] / "shared"

# Set for the whole session and its child processes, so that no test meets the user's own database.
os.environ["TMASIM_AIRCRAFT_DATABASE"] = ""


@pytest.fixture(scope="session")
def real_data():
    """The folder of real traffic beside the checkout. Its terms keep it out of the repository."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the real traffic in ../shared/data is absent")
    return SHARED / "data"


@pytest.fixture
def cli(capsys):
    """Run a tmasim command in this process. Gives `.status`, `.out` and `.err`."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=printed.out, err=printed.err)

    return run
