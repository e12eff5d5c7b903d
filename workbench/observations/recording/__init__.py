"""How event times were recorded, where the user says so: `rounding=` and `inspected=`.

`rules` says what a recorded time stands for. A `Dataset` keeps one, and the round trip's replicates follow it too.
`recorded` goes back from the intervals to the recorded times. The rest serves the reader alone: `arguments` reads the
two arguments, `rounded` and `inspected` apply each to a sheet's records, and `intervals` holds what they share.
"""
