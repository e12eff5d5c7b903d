"""The safe arithmetic language. Text is parsed, and never run as Python."""
