"""Finding a standard, or the proof that none exists."""
