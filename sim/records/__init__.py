"""Plain data: what was cleared and flown, the tables of a run, and what its figures and notes mean."""
