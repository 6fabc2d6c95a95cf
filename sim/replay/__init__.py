"""One replay, from loading its traffic to its tables and notes."""
