"""Many replays with varied settings. docs/studies.md describes the whole.

- `experiment_design` lists the runs, on the days that `sources` reads. Each run is a job.
- `preflight` finds the runs that are bound to fail, before any starts.
- `running` has the job runner do those that the `folder` lacks, and makes a table of their `figures`.
- `sample` pairs the runs that are alike, and `statistics` says which value of each setting did best.
"""
