"""The user's own aircraft database, which gives types to all runs: finding it, and downloading one."""

import os
from http.client import HTTPException
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.request import urlopen

import pandas as pd
from platformdirs import user_data_path

from tmasim.ingest.readers.columns import Recogniser
from tmasim.ingest.readers.tables import read_pieces
from tmasim.ingest.tracks.positions import labels_of
from tmasim.scenarios.errors import InputError
from tmasim.scenarios.settings.source import Source

VARIABLE = "TMASIM_AIRCRAFT_DATABASE"
"""Names the file, in place of the one that was fetched. Set but empty, it says that there is none."""
TAR1090_URL = "https://github.com/wiedehopf/tar1090-db/raw/csv/aircraft.csv.gz"
_SILENCE_S = 60


def fetched_path() -> Path:
    return user_data_path("tmasim", appauthor=False) / "aircraft-types.parquet"


def own_aircraft() -> tuple[str, pd.DataFrame] | None:
    """The file's name, and its aircraft as flight metadata. None if the user has no database."""
    named = os.environ.get(VARIABLE)
    if named == "" or (named is None and not fetched_path().exists()):
        return None
    path = Path(named).expanduser() if named else fetched_path()
    try:
        return path.name, _aircraft_in(path)
    except InputError as error:
        advice = f"{VARIABLE} names this file" if named else "run `tmasim fetch --aircraft` again"
        raise InputError(f"{error}. It is your aircraft database: {advice}") from None


def fetch_aircraft(url: str = TAR1090_URL) -> tuple[Path, int]:
    """Gives the file and the number of aircraft. An earlier database stays until the new one is whole."""
    if not url.lower().startswith(("http://", "https://")):
        raise InputError(f"{url}: is no http or https address; {VARIABLE} names a file that you have already")
    try:
        with urlopen(url, timeout=_SILENCE_S) as response:
            content = response.read()
    except (OSError, HTTPException, ValueError) as error:
        raise InputError(f"{url}: cannot be downloaded: {getattr(error, 'reason', error)}") from None
    path = fetched_path()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=path.parent) as folder:
            download, compact = Path(folder, "download"), Path(folder, path.name)
            download.write_bytes(content)
            try:
                aircraft = _aircraft_in(download)
            except InputError as error:
                raise InputError(str(error).replace(str(download), url)) from None
            aircraft[["icao24", "type"]].to_parquet(compact, index=False)
            compact.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    return path, len(aircraft)


def _aircraft_in(path: Path) -> pd.DataFrame:
    """Only by address: a callsign or a flight_id would not hold for all runs."""
    recogniser, tables = Recogniser(Source(), 0), []
    for piece in read_pieces(path, Source()):
        listed = labels_of(recogniser.recognise(piece)[1].filter(["icao24", "type"]))
        tables.append(listed[(listed.icao24 != "") & (listed.type != "")])
    if not sum(map(len, tables)):
        raise InputError(f"{path}: lists no aircraft with an address (icao24) and a type (typecode)")
    aircraft = pd.concat(tables, ignore_index=True)
    aircraft.attrs = {}
    return aircraft
