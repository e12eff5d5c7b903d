"""A fit as a file. `saving` writes it, `storage` reads it back, and `transitions` does both for their models."""
