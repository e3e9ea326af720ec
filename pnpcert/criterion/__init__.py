"""The theorem, exact and small. Nothing here knows of samples, noise or files."""
