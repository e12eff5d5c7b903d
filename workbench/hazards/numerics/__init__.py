"""Integrals, inverses, tables and derivatives, for hazards that have no closed form of them.

Other layers may use `quadrature` with `knots` to integrate over a hazard, `from_density` to define one by its density,
`table` to read one in compiled code, and `chain_rule` with `functions` to write formulas that bring their derivatives.
"""
