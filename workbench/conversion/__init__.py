"""The semi-Markov kernel: holding times, waiting times and hazards, each from the others."""
