"""From spells to curves and fitted hazards. `fit.py` is the way in, and docs/architecture.md follows it through.

A `TransitionModel` is a family and its predictors, and `exposure` writes it as formulas on spells. A `Likelihood` ties
such models to one way of watching.

Other layers may use `fit`, `results`, `curves`, `designs` and `IndividualHazards`.
"""
