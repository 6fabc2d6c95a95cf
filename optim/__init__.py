"""Pure planners: no clock and no files."""
