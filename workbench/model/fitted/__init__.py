"""Nets made from a fit, which keep its meaning when they are changed."""
