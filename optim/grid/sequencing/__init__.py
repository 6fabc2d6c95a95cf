"""The aircraft landing problem that is left once routes are chosen."""
