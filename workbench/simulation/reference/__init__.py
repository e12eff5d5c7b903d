"""The plain-Python reference: slow, short and plainly right."""
