"""A round trip's figures and its page."""
