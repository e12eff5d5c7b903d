"""The curves of the field study and of its replicates, each beside what its model expects. The data check uses them."""
