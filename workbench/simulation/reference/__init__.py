"""The plain-Python reference: slow, short and plainly right.

A model being run (`processes`; for a net, `nets`, `terms` and `firing`) says which clocks are enabled. `ages` gives
each its age, one of the `samplers` says which fires next, and `stepping` is the loop that joins them. `clocks`,
`paces`, `pasts` and `seasonal_means` hold the arithmetic. Only `simulation` uses it.
"""
