"""The plain-Python reference: slow, short and plainly right.

A model being run (`processes`; for a net, `nets` and `firing`) says which clocks are enabled. `clocks` gives each its
age, one of the `samplers` says which fires next, and `stepping` is the loop that joins them. Only `simulation` uses it.
"""
