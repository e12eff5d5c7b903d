"""The round trip: does the simulation reproduce the model, and does the model match the field?

`roundtrip` matches a `Candidate` model to the data, puts the `checks` to it, and keeps the `Evidence` for the `report`.
Other layers use only the public names.
"""
