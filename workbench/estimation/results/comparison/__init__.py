"""`compare`: fits to the same observations, ranked by AICc, and their predictions averaged by weight."""
