"""Nets from nets, and the differences between two.

Other layers may use `compose` and `replicate` (in `composition`), `product` and `diff`.
"""
