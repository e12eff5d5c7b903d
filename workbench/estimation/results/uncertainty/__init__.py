"""How uncertain a fit is: robust errors, limits near an edge of 0, and draws."""
