"""The one currency of the product: a hazard as a function of the time since enabling.

`base` states the contract. Other layers may use it, the classes in `families` and `transforms`, and `numerics`.
"""
