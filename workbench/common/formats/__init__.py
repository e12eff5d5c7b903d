"""The parts of a saved document: its TOML text, the long arrays beside it, and its earlier formats.

Only `common.documents` uses them.
"""
