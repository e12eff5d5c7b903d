"""What a transition holds of a fit, beside its expressions: seasons, an environment, and a baseline for each stratum.

Other layers may use all three records.
"""
