"""Running a net or a process.

`simulate` makes one run and `ensemble` many. Either hands the model to the compiled `engine`, or to the plain samplers
in `reference`, which check it. Both leave the same `results`.
Other layers may use `simulate`, `ensemble` and `results`.
"""
