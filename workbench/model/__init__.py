"""`Process`, the general long-lived competing process, and `Net`, the Petri net."""
