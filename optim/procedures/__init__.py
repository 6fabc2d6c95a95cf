"""Planning on published procedures: routes, speeds, holds and landing times, after Spiridonov (2024).

`planner` turns a window into `arrivals` on a `graph`. `processing` splits them into batches, and `batch`
solves each: `reach` finds what one flight can do amid `fixed_traffic`, `sequence` bounds the cost from the
runway alone, `placing` builds good plans, and `integer_program` is the integer program.
`clearance` puts the result into words.

The integer program is solved only if the placed flights do not meet the bound. It is skipped in an overloaded
window, where the runway's queue passes 10 minutes and more than five flights in half an hour find no room
without it. It would take most of the time there, and it changes the mean delay by about 2 % at most.
"""
