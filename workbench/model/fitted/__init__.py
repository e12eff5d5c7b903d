"""Nets made from a fit, which keep its meaning when they are changed. `building` shows the steps.

Other layers may use `from_fit` (a net that stands in for a study) and `draws` (a fit's uncertainty in a net).
"""
