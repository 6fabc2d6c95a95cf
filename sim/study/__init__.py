"""Many replays with varied settings. docs/studies.md describes the whole.

`agenda` lists the runs, each a `job`, on the days that `days` reads. `cluster` has Dask do those that
`store` does not hold yet, on a `local` cluster or the user's. `running` joins these up into a table of
`figures`, in which `sample` pairs like runs and `findings` says what did best.
"""
