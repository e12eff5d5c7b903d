"""Plain-Python samplers, the compiled engine, runs and ensembles."""
