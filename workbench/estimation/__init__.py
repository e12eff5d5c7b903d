"""From spells to curves and fitted hazards."""
