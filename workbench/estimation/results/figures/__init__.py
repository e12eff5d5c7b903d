"""Figures of a fit: `fitted` beside the data, and the `effects` of its penalised terms, from `effect_curves`."""
