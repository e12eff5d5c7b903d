"""What a fit says. `Fit` is the user's view of a `FittedModel`, with its tables, figures, draws and file.

Other layers may use `fit`, `model`, `storage`, `score_tests`, and the warnings that predictions and scenarios share:
`later_stays`, `starting_states` and `watched`.
"""
