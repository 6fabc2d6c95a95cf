"""The parts of a run's report, a module for each topic."""
