"""Each individual's own hazard, where that is not one baseline times one relative risk.

`IndividualHazards` holds a `NonProportionalHazard` for each such transition. Other layers go through that.
"""
