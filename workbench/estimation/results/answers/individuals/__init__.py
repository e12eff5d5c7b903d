"""The hazards of the individuals that an answer averages over, cell by cell through time."""
