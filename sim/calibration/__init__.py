"""Learning how an airport is flown today, and saying what that means for each flight of a day.

docs/calibration.md explains the method.

- `traffic` has what is known of each flight before it lands;
- `practice` turns a calibration into each flight's unimpeded time and gaps, and `queue` lands them;
- `fitting` finds the calibration under which that gives the real times, starting from what `gaps`, `night`
  and `tracks` measure;
- `expectations` hands the result to the engine, and `validation` compares it with days that it has not seen.
"""
