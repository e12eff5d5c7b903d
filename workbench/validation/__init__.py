"""The round trip, its statistics and its report."""
