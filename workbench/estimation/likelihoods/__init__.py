"""The ways of watching."""
