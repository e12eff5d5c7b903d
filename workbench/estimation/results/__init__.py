"""What a fit says: its tables, predictions, draws, figures and file."""
