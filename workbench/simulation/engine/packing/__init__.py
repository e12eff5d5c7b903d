"""Plain Python that fills the engine's arrays: `tables` packs a net, and `memory` makes room for its runs.

Only the engine's `driver` uses it.
"""
