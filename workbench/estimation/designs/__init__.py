"""The field study, repeated on a model."""
