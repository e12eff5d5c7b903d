"""The compiled code for rules with terms: a speed, strata, a chance of never firing, or smooth seasons.

`values` and `seasons` work the terms out. The rest serves `tokens`: `ages` keeps a clock's age as its terms change,
`paces` integrates what it ages by, `pasts` starts it, and `drawing` says when it is due.
"""
