"""What a run leaves behind, whichever sampler made it."""
