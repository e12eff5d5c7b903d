"""Integrals, inverses and tables, for hazards that have no closed form of them."""
