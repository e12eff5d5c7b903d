"""`Net`, its places and transitions, and the blueprint that samplers run."""
