"""Model files, and SBML. Other layers may use `load` and `read_sbml`."""
