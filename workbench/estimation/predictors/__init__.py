"""What makes one individual's hazard differ from another's. Each predictor is a named block of columns.

    covariates       numbers, categories and their products
    smooths          s(x) and season(period)
    random_effects   (1|site)

`building` makes them from a formula. Other layers use `Effects`, which gives plain effects in the covariates' units.
"""
