"""What makes one individual's hazard differ from another's. Each predictor is a named block of columns.

Other layers use `Effects`, which gives the fitted effects in the covariates' own units.
"""
