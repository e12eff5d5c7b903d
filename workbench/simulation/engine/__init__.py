"""The compiled engine: Numba kernels that read any net as flat arrays. The rest of `simulation` uses only `driver`.

`paths` chooses a main loop: `counts_loop`, `stays_loop`, `races_loop` or `tokens_loop`. `layout` describes the arrays,
and `packing` fills them. `kernels` is the compiled code that the loops share, and `tokens` that of `tokens_loop` alone.
`terms` is for rules with a speed, strata, a chance of never firing, or smooth seasons.
"""
