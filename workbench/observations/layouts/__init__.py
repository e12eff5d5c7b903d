"""From the rows of a sheet, in any of its layouts, to spells.

1. `common_columns` reads what all layouts have (`roles`, `times`, `fates`), and gives `Rows`.
2. One layout (`spell_rows`, `passages`, `sightings` or `survivors`) turns these into `Records`.
3. The records are checked, and on a recurring time scale `positions` cuts them into `cycles`.
4. `histories` starts each record's clock, and gives `Spells`.

This folder serves the reader alone.
"""
