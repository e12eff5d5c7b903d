"""The risk sets and the partial likelihood of the Cox model. Score tests use `partial` too."""
