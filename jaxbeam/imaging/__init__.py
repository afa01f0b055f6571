"""Maps of near sources."""
