"""Changing a net's places, transitions and graphs, with warnings of what a change would lose.

`Net` and composition use it. Other layers do not.
"""
