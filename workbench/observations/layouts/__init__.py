"""From the rows of a sheet, in any of its layouts, to spells."""
