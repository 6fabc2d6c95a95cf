"""Files to clean tracks, and tracks to arrivals, runway use and entry points."""

from ingest.all_tracks import read_tracks
from ingest.loading import load

__all__ = ["load", "read_tracks"]
