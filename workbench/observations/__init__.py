"""Files and frames in, one validated table of spells out.

`reader.read_observations` opens a sheet (`files`), turns its rows into spells (`layouts`), makes intervals of rounded
or inspected events (`recording`), and warns of what may have been misread (`doubts`). The user gets `Observations`, and
`dataset_of` takes out the `Dataset` that it holds.

Other layers use `dataset`, `spells`, `time_scales`, `unwatched`, `rounding`, `recording`, `units`, `words`
and `storage`, and `environment` for the calendar and what changes with it.
"""
