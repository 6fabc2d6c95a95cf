"""Starting the server, on loopback only."""

import os
import secrets
import socket
import webbrowser
from contextlib import suppress
from pathlib import Path
from threading import Thread

import uvicorn

from tmasim._serve.app import app_for
from tmasim._serve.workspace import ServedFolder
from tmasim.scenarios.errors import InputError

_LOOPBACK = "127.0.0.1"
_LAST_PORT = 65535


def listen(folder: Path, port: int, open_browser: bool) -> None:
    """Until Ctrl-C. The address is printed once the port is open."""
    if not 0 <= port <= _LAST_PORT:
        raise InputError(f"--port must be from 0 to {_LAST_PORT}, not {port}")
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError as error:
        raise InputError(
            f"--port {port}: {os.strerror(error.errno or 0).lower()}; choose another, or leave it out"
        ) from None
    with listener, suppress(KeyboardInterrupt):
        port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
        app = app_for(ServedFolder(folder), token, port)
        address = f"http://{_LOOPBACK}:{port}/?token={token}"
        print(f"Open {address}\nPress Ctrl-C to stop.", flush=True)
        if open_browser:
            Thread(target=webbrowser.open, args=[address], daemon=True).start()
        config = uvicorn.Config(
            app, log_level="warning", ws="none", proxy_headers=False, timeout_graceful_shutdown=2
        )
        uvicorn.Server(config).run([listener])
