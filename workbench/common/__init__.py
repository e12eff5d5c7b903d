"""What every layer needs: errors, text and figure style, and safe writing."""
