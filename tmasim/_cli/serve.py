"""`tmasim serve`."""

from pathlib import Path
from typing import Annotated

import typer


def serve(
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="FOLDER",
            help="Holds the data, calibrations and runs. It is made if need be.",
            show_default=False,
        ),
    ],
    port: Annotated[
        int, typer.Option(metavar="N", help="The port on this machine.", show_default="any that is free")
    ] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Open a page in the browser for asking "what if?" of the traffic in a folder."""
    from tmasim._serve.listening import listen

    listen(folder, port, open_browser=not no_browser)
