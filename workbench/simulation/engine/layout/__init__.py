"""What the engine's arrays hold, field by field. Nothing here is compiled, and only the engine uses it.

Start with `machine`, which lists the arrays. Their records are in `net`, `terms` and `state`.
"""
