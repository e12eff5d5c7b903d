"""`fit.predict`: survival, incidence and the rest, averaged over individuals, with intervals.

`question` and `conditions` check what was asked, and `cohort` says whom it is about. `individuals/` gives their
hazards, `quantities/` the formula of each answer, and `errors/` its standard error. Other layers may use `prediction`.
"""
