"""What a transition holds of a fit, beside its expressions: seasons, an environment, strata and random effects.

Other layers may use the records in `seasons`, `series`, `strata` and `groups`.
"""
