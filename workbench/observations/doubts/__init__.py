"""Signs that a sheet means something other than the arguments say.

Each function looks for one kind of slip, and leaves a warning in the sheet's ledger that says what was assumed and how
to settle it. None changes what is read. This folder serves the reader alone.
"""
