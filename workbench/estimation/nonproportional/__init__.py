"""Each individual's own hazard, where that is not one baseline times one relative risk: at numbers, with no derivatives.

`IndividualHazards` holds a `NonProportionalHazard` for each such transition. Other layers go through that.
"""
