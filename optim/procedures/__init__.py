"""Planning on published procedures: routes, speeds, holds and landing times, after Spiridonov (2024).

`planner` turns a window into `arrivals` on a `network`. `processing` splits them into batches, and `batch`
solves each: `reach` finds what one flight can do amid fixed `traffic`, `sequence` bounds the cost from the
runway alone, `placing` builds good plans, and `model` is the integer program.
`clearance` puts the result into words.
"""
