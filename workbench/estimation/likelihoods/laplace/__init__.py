"""Random effects, integrated out of a likelihood by Laplace's approximation. Likelihoods use `integrated`."""
