"""`fit.predict`: survival, incidence and the rest, averaged over individuals, with intervals.

Other layers may use `prediction`.
"""
