"""The two kinds of model: `Process`, the general long-lived competing process, and `Net`, the Petri net.

Other layers may use `process`, `state` and `calendar`, and what the folders `net`, `checks` and `fitted` name.
"""
