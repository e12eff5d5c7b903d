"""A round trip's `Evidence` in words, figures and files. Only `roundtrip` uses it."""
