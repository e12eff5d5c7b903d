"""Hazards made from other hazards: one that is `modified`, several `combined`, or one made `periodic`.

Other layers may build these classes, and look inside them at the hazards that they are made from.
"""
