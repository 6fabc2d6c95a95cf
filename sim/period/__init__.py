"""A run of many days. docs/periods.md describes the whole.

- `replaying` has the days replayed apart, by the job runner, and keeps each as an `archive`.
- `joining` makes one run of them. `pooling` and `unimpeded` work out its summary.
- `single_days` takes a day out of such a run again, to check it or to report on it.
- `figures` is what a report needs of a period, replayed or as really flown.
"""
