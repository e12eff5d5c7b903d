"""Model files, and SBML."""
