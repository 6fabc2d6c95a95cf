"""The vocabulary that every other package speaks, its file forms, and the bundled scenarios."""
