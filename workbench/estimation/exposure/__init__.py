"""One transition's log hazard, and its integral over the time at risk, as formulas for a likelihood.

Likelihoods use `hazard_formulas`. It builds on `baseline` and `linear`, and on `integrals` where a predictor changes
during a spell, for which `cells` cuts the spells.
"""
