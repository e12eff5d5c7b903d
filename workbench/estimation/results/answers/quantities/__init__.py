"""The formula of each kind of answer. `base` has the contract, and `averages` the mean over individuals."""
