"""An answer's standard error, by the delta method: its `gradients`, and the `variances` of what they are taken in."""
