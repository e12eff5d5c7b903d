"""Hazards made from other hazards."""
