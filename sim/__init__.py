"""The replay, its checker and KPIs, the run folder, and studies."""
