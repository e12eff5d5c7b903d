"""What all individuals, or all at one site, meet at one calendar time: rain, temperature, a management regime.

`reading.read_environment` gives a `series.Environment`, which finds the line in force at any time.
`gaps.require_cover` refuses spans of which it says nothing, and `storage` saves it. Other layers may use all four,
and `calendar`, which says what calendar time is. `keys`, `remarks`, `columns` and `doubts` serve these.
"""
