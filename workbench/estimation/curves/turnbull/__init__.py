"""Turnbull's estimator, for events that lie between visits, with competing outcomes, late entry and cycles.

`estimator` finds where events can be put, and is all that other code uses. `likelihood` judges the hazards there,
`information` and `banded` give its curvature, and `maximum` finds the best. No library covers these cases, and
self-consistency alone takes thousands of steps where intervals overlap.
"""
