"""Curves that assume no family: Kaplan-Meier, Nelson-Aalen, Aalen-Johansen, Turnbull, and a smoothed hazard.

`estimators`, `occupancy` and `smoothing` hold the user's functions, which return `results.Curves`; `lengths` gives
their means and quantiles. Other code may use the counts and product-limit formulas in `risk_sets`, the hazards that
`empirical` makes of them, and `plots.draw_step`.
"""

from workbench.common.former_paths import public_names

__getattr__ = public_names(__name__, "aalen_johansen", "kaplan_meier", "nelson_aalen")
