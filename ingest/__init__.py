"""From files to clean tracks, arrivals, runway use and entry points."""
