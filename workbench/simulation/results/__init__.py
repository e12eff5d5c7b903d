"""What a run leaves behind, whichever sampler made it.

A `Run` is the user's view of a `trace`. `stays` reads one as observations. `replay` follows one again to find when each
clock was at risk, and `exposure`, with `multipliers`, integrates the hazards over that time. Other layers may use `run`
and `exposure`.
"""
