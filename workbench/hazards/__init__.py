"""The one currency of the product: a hazard as a function of time since enabling."""
