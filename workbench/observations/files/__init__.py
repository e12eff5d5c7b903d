"""From a file or a frame to named columns of cells, and from cells to numbers, labels and dates.

`sources.open_sheet` gives a `Sheet`, whose `Ledger` keeps account of the rows that cannot be used. Nothing here knows
of spells. Other layers may use `dates.written`, to tell whether a text is a date.
"""
