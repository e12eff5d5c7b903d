"""From the arguments of `fit` to the maximum of each likelihood."""
