"""Compiled code that is not tied to one main loop: random numbers, expressions, hazards, calendars and a run's limits.

It can be called only from the engine's other compiled code.
"""
