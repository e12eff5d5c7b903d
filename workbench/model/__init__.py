"""The two kinds of model: `Process`, the general long-lived competing process, and `Net`, the Petri net.

Other layers may use `process`, `state` and `calendar`, and what `net`, `terms`, `checks` and `fitted` name.
"""
