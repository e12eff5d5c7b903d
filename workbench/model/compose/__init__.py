"""Nets from nets, and the differences between two."""
