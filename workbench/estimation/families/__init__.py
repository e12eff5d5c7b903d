"""A family is the shape of a baseline hazard, with its derivatives in its own coordinates.

`family` has the contract, and `named` finds one by its name. They are `parametric`, `flexible` or `smooth`.
"""
